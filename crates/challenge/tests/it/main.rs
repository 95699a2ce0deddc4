//! The transcripts, the messages and both state machines.
#![cfg(test)]

mod awaiting;
mod dependents;
mod handshake;
mod wire;

use challenge::Identity;
use keymat::{PublicKey, SignError, Signature, Signer};
use testkit::Key;

/// Signs with the test kit's own code.
struct Kit(Key, PublicKey);

impl Signer for Kit {
    fn public_key(&self) -> &PublicKey {
        &self.1
    }

    fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
        Ok(Signature::from_bytes(&self.0.sign(message)).unwrap())
    }
}

fn identity(key: Key) -> Identity {
    let public = key.to_string().parse().unwrap();
    Identity::new(Kit(key, public))
}
