//! The traits of the `signature` crate, for code that is generic over them.

use signature::{Error, SignatureEncoding, Verifier};

use crate::{PublicKey, Signature, Signer, VerifyError};

/// Verifies as [`PublicKey::verify`] does. The error's source is the [`VerifyError`].
impl Verifier<Signature> for PublicKey {
    fn verify(&self, message: &[u8], signature: &Signature) -> Result<(), Error> {
        PublicKey::verify(self, message, signature).map_err(Error::from_source)
    }
}

macro_rules! impl_signer {
    ($signer:ty) => {
        /// Signs as [`Signer::sign`] does. The error's source is the [`SignError`](crate::SignError).
        impl signature::Signer<Signature> for $signer {
            fn try_sign(&self, message: &[u8]) -> Result<Signature, Error> {
                Signer::sign(self, message).map_err(Error::from_source)
            }
        }
    };
}

impl_signer!(dyn Signer + '_);
#[cfg(feature = "private")]
impl_signer!(crate::PrivateKey);
#[cfg(feature = "agent")]
impl_signer!(crate::agent::AgentKey);

impl SignatureEncoding for Signature {
    type Repr = Vec<u8>;
}

impl TryFrom<&[u8]> for Signature {
    type Error = VerifyError;

    fn try_from(blob: &[u8]) -> Result<Self, VerifyError> {
        Self::from_bytes(blob)
    }
}

impl From<Signature> for Vec<u8> {
    fn from(signature: Signature) -> Self {
        signature.as_bytes().to_vec()
    }
}
