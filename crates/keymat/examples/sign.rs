//! Signs a message and verifies the signature.
//!
//! Give it the path of a private key that has no passphrase, or it generates a key.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use keymat::{KeyFile, KeySpec, PrivateKey, Signer};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let key = match std::env::args_os().nth(1) {
        Some(path) => KeyFile::open(path.as_ref())?.unlock(None)?,
        None => PrivateKey::generate(KeySpec::Ed25519)?,
    };

    let signature = key.sign(b"message")?;
    key.public_key().verify(b"message", &signature)?;

    println!(
        "{} signed with {}",
        key.public_key().fingerprint(),
        signature.algorithm_name()
    );
    Ok(())
}
