//! One interface for signing, wherever the private key is kept.

use crate::{PublicKey, Signature};

/// Something that holds a private key: a loaded file, or a key in ssh-agent.
///
/// Every signer gives the standard SSH signature blob over the message as it is, and
/// RSA keys use `rsa-sha2-512`. A call may block while a person confirms it.
pub trait Signer: Send + Sync {
    /// The key that verifies this signer's signatures.
    fn public_key(&self) -> &PublicKey;

    /// Signs `message`.
    fn sign(&self, message: &[u8]) -> Result<Signature, SignError>;
}

/// Why a [`Signer`] gave no signature.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SignError {
    /// The RSA key has this many bits, too few to trust.
    #[error("the RSA key has {0} bits, but at least 2048 are needed; make a new key")]
    WeakKey(usize),
    /// The RSA key has this many bits, more than the constant-time signer takes.
    #[error("an RSA key of {0} bits signs only through ssh-agent; load it with ssh-add")]
    OversizedKey(usize),
    /// The file holds only a handle to a security key.
    #[error("a security key signs only through ssh-agent; load it with ssh-add")]
    NeedsAgent,
    /// The cryptographic library rejected the key.
    #[error("the private key is inconsistent and cannot sign")]
    BadKey,
    /// The agent, or a signer defined elsewhere, failed.
    #[error(transparent)]
    Other(Box<dyn std::error::Error + Send + Sync>),
}
