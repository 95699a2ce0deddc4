//! Generates new private keys.

use getrandom::SysRng;
use ssh_key::EcdsaCurve;
use ssh_key::private::{EcdsaKeypair, Ed25519Keypair, KeypairData, RsaKeypair};
use ssh_key::rand_core::UnwrapErr;

use super::PrivateKey;
use super::key::MAX_SIGNING_BITS;
use crate::{Comment, Curve, MIN_RSA_BITS};

/// The kind of key to generate.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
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
        // `UnwrapErr` panics if the system's random source fails. A source that has answered
        // once keeps answering, so ask it here, where a failure can be reported.
        getrandom::u32().map_err(|_| GenerateError::Failed)?;
        let rng = &mut UnwrapErr(SysRng);

        let keypair: KeypairData = match spec {
            KeySpec::Ed25519 => Ed25519Keypair::random(rng).into(),
            KeySpec::Ecdsa(curve) => EcdsaKeypair::random(rng, ssh_key_curve(curve))
                .map_err(|_| GenerateError::Failed)?
                .into(),
            KeySpec::Rsa(bits) => {
                check_rsa_size(bits)?;
                RsaKeypair::random(rng, bits)
                    .map_err(|_| GenerateError::Failed)?
                    .into()
            }
        };

        Self::new(keypair, Comment::default()).map_err(|_| GenerateError::Failed)
    }

    /// Derives an Ed25519 key from `seed`, which must be secret and random.
    pub fn from_ed25519_seed(seed: &[u8; 32]) -> Result<Self, GenerateError> {
        let keypair = Ed25519Keypair::from_seed(seed).into();
        Self::new(keypair, Comment::default()).map_err(|_| GenerateError::Failed)
    }
}

fn check_rsa_size(bits: usize) -> Result<(), GenerateError> {
    if !(MIN_RSA_BITS..=MAX_SIGNING_BITS).contains(&bits) || !bits.is_multiple_of(8) {
        return Err(GenerateError::RsaSize(bits));
    }
    Ok(())
}

fn ssh_key_curve(curve: Curve) -> EcdsaCurve {
    match curve {
        Curve::P256 => EcdsaCurve::NistP256,
        Curve::P384 => EcdsaCurve::NistP384,
        Curve::P521 => EcdsaCurve::NistP521,
    }
}
