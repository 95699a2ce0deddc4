//! The transcripts: the bytes that each side signs.
//!
//! Every part has a fixed size, so the parts are joined without lengths. Each transcript names its
//! side, so that a server's signature cannot pass for a client's.

use std::io;

use keymat::{Presence, PublicKey, SignError, Signature, Signer, VerifyError};

/// Starts every transcript, so that a signature made for it counts nowhere else.
pub const CONTEXT: &[u8; 22] = b"qsh-standalone-auth-v1";

/// A value that both ends derive from their own connection, and that no other connection shares.
///
/// It is the transcript's `challenge`; a TLS exporter value is the usual source.
/// A value that one side merely sends to the other would let an attacker relay the handshake.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Binding(pub [u8; 32]);

impl From<[u8; 32]> for Binding {
    fn from(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }
}

impl AsRef<[u8]> for Binding {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// One side's fresh randomness.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Nonce(pub [u8; 32]);

impl Nonce {
    /// Draws a nonce from the system's randomness.
    pub fn generate() -> io::Result<Self> {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes)?;
        Ok(Self(bytes))
    }
}

impl AsRef<[u8]> for Nonce {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// The 92 bytes that the server signs.
pub fn server_transcript(challenge: &Binding, server: &Nonce) -> Vec<u8> {
    [&CONTEXT[..], b"server", &challenge.0, &server.0].concat()
}

/// The 124 bytes that the client signs.
pub fn client_transcript(challenge: &Binding, server: &Nonce, client: &Nonce) -> Vec<u8> {
    [&CONTEXT[..], b"client", &challenge.0, &server.0, &client.0].concat()
}

/// Signs [`server_transcript`].
pub fn sign_server(
    signer: &(impl Signer + ?Sized),
    challenge: &Binding,
    server: &Nonce,
) -> Result<Signature, SignError> {
    signer.sign(&server_transcript(challenge, server))
}

/// Signs [`client_transcript`].
pub fn sign_client(
    signer: &(impl Signer + ?Sized),
    challenge: &Binding,
    server: &Nonce,
    client: &Nonce,
) -> Result<Signature, SignError> {
    signer.sign(&client_transcript(challenge, server, client))
}

/// Checks a signature over [`server_transcript`]. A host's security key needs no touch.
pub fn verify_server(
    key: &PublicKey,
    signature: &Signature,
    challenge: &Binding,
    server: &Nonce,
) -> Result<(), VerifyError> {
    key.verify_with(
        &server_transcript(challenge, server),
        signature,
        Presence::NONE,
    )
}

/// Checks a signature over [`client_transcript`]. A security key must have been touched.
pub fn verify_client(
    key: &PublicKey,
    signature: &Signature,
    challenge: &Binding,
    server: &Nonce,
    client: &Nonce,
) -> Result<(), VerifyError> {
    key.verify(&client_transcript(challenge, server, client), signature)
}
