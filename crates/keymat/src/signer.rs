//! One interface for signing, wherever the private key is kept.

use std::pin::Pin;
use std::sync::Arc;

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

impl<S: Signer + ?Sized> Signer for Arc<S> {
    fn public_key(&self) -> &PublicKey {
        S::public_key(self)
    }

    fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
        S::sign(self, message)
    }
}

// A dependent may implement `Signer` for a reference or a box of its own type. Covering every `&S`
// and `Box<S>` would overlap with that, so only trait objects are covered.
macro_rules! forward_signer {
    ($($pointer:ty),*) => {$(
        impl Signer for $pointer {
            fn public_key(&self) -> &PublicKey {
                (**self).public_key()
            }

            fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
                (**self).sign(message)
            }
        }
    )*};
}

forward_signer!(&(dyn Signer + '_), Box<dyn Signer + '_>);

/// A signer that can await something, such as a key service. It works with any runtime.
///
/// Every [`Signer`] is one too, and signs when its future is first polled. That blocks the
/// thread for as long as the signer does, so move one that may wait for a person to another thread.
///
/// ```
/// use keymat::{AsyncSigner, PublicKey, SignError, SignFuture, Signature};
///
/// struct KeyService {
///     key: PublicKey,
/// }
///
/// impl AsyncSigner for KeyService {
///     fn verifying_key(&self) -> &PublicKey {
///         &self.key
///     }
///
///     fn sign_async<'a>(&'a self, message: &'a [u8]) -> SignFuture<'a> {
///         Box::pin(async move {
///             let raw = ask_the_service(message).await.map_err(SignError::other)?;
///             Ok(Signature::new("ssh-ed25519", &raw))
///         })
///     }
/// }
/// # async fn ask_the_service(_: &[u8]) -> std::io::Result<[u8; 64]> { Ok([0; 64]) }
/// ```
// The methods are not named like those of `Signer`, or every call would be ambiguous wherever
// both traits are in scope.
pub trait AsyncSigner: Send + Sync {
    /// The key that verifies this signer's signatures.
    fn verifying_key(&self) -> &PublicKey;

    /// Signs `message`, as [`Signer::sign`] does.
    fn sign_async<'a>(&'a self, message: &'a [u8]) -> SignFuture<'a>;
}

/// A signature that an [`AsyncSigner`] is making.
pub type SignFuture<'a> = Pin<Box<dyn Future<Output = Result<Signature, SignError>> + Send + 'a>>;

impl<S: Signer + ?Sized> AsyncSigner for S {
    fn verifying_key(&self) -> &PublicKey {
        self.public_key()
    }

    fn sign_async<'a>(&'a self, message: &'a [u8]) -> SignFuture<'a> {
        Box::pin(async move { self.sign(message) })
    }
}

// A pointer to any `AsyncSigner` would overlap with the above, so only trait objects are covered.
macro_rules! forward_async_signer {
    ($($pointer:ty),*) => {$(
        impl AsyncSigner for $pointer {
            fn verifying_key(&self) -> &PublicKey {
                (**self).verifying_key()
            }

            fn sign_async<'a>(&'a self, message: &'a [u8]) -> SignFuture<'a> {
                (**self).sign_async(message)
            }
        }
    )*};
}

forward_async_signer!(
    &(dyn AsyncSigner + '_),
    Box<dyn AsyncSigner + '_>,
    Arc<dyn AsyncSigner + '_>
);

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

impl SignError {
    /// Wraps the failure of a signer that is defined elsewhere.
    pub fn other(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Other(error.into())
    }
}
