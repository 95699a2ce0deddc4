use getrandom::SysRng;
use ssh_key::EcdsaCurve;
use ssh_key::private::{EcdsaKeypair, Ed25519Keypair, KeypairData, RsaKeypair};
use ssh_key::rand_core::UnwrapErr;

use super::PrivateKey;
use super::key::MAX_SIGNING_BITS;
use crate::{Comment, Curve, MIN_RSA_BITS};

/// The kind of key to generate.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum KeySpec {
    /// Ed25519.
    #[default]
    Ed25519,
    /// ECDSA on this curve.
    Ecdsa(Curve),
    /// RSA with this many bits: a multiple of 8 from 2048 to 8192.
    Rsa(usize),
}

/// Why no key was generated.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum GenerateError {
    /// An RSA key cannot have this many bits.
    #[error("an RSA key cannot have {0} bits; choose a multiple of 8 from 2048 to 8192")]
    RsaSize(usize),
    /// The system gave no randomness, or the new key failed its own check.
    #[error("the key could not be generated; the system's random source may be unavailable")]
    Failed,
}

impl PrivateKey {
    /// Generates a key from the system's randomness. It has no comment.
    pub fn generate(spec: KeySpec) -> Result<Self, GenerateError> {
        // A source that has answered once keeps answering, so `UnwrapErr` has nothing to unwrap.
        getrandom::u32().map_err(|_| GenerateError::Failed)?;
        let random = &mut UnwrapErr(SysRng);
        let data = match spec {
            KeySpec::Ed25519 => Ok(Ed25519Keypair::random(random).into()),
            KeySpec::Ecdsa(curve) => {
                let curve = match curve {
                    Curve::P256 => EcdsaCurve::NistP256,
                    Curve::P384 => EcdsaCurve::NistP384,
                    Curve::P521 => EcdsaCurve::NistP521,
                };
                EcdsaKeypair::random(random, curve).map(KeypairData::from)
            }
            KeySpec::Rsa(bits @ MIN_RSA_BITS..=MAX_SIGNING_BITS) if bits.is_multiple_of(8) => {
                RsaKeypair::random(random, bits).map(KeypairData::from)
            }
            KeySpec::Rsa(bits) => return Err(GenerateError::RsaSize(bits)),
        };
        let key = data
            .ok()
            .and_then(|data| Self::new(data, Comment::default()).ok());
        key.ok_or(GenerateError::Failed)
    }

    /// The Ed25519 key that grows from `seed`, which must be secret and random.
    pub fn from_ed25519_seed(seed: &[u8; 32]) -> Result<Self, GenerateError> {
        let data = Ed25519Keypair::from_seed(seed).into();
        Self::new(data, Comment::default()).map_err(|_| GenerateError::Failed)
    }
}
