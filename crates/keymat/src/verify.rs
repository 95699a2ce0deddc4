use std::borrow::Cow;

use p256::ecdsa::signature::Verifier;
use rsa::BoxedUint;
use sha2::{Digest, Sha256, Sha512};

use crate::public::{Fields, MAX_RSA_BITS};
use crate::signature::Parts;
use crate::wire::{Malformed, Reader};
use crate::{Algorithm, Curve, Presence, PublicKey, Signature};

/// The smallest RSA key that can authenticate. Smaller ones can only be read and listed.
pub const MIN_RSA_BITS: usize = 2048;

/// Why a signature was refused.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// The key did not sign this message.
    #[error("the signature does not match")]
    Mismatch,
    /// The blob is not a signature.
    #[error("the signature is malformed")]
    Malformed,
    /// The signature names an algorithm that the key does not use.
    #[error("the signature's algorithm is not the key's")]
    WrongAlgorithm,
    /// The signature is `ssh-rsa`.
    #[error("SHA-1 (ssh-rsa) signatures are not accepted")]
    Sha1,
    /// The RSA key has this many bits, fewer than [`MIN_RSA_BITS`].
    #[error("the RSA key has {0} bits, but at least 2048 are needed")]
    WeakKey(usize),
    /// The security key signed without a touch.
    #[error("the security key was not touched")]
    NotTouched,
    /// The security key signed without checking its user.
    #[error("the security key did not verify its user")]
    NotVerified,
}

impl From<Malformed> for VerifyError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

impl PublicKey {
    /// Checks that this key signed `message`. A security key must have been touched.
    ///
    /// SHA-1 signatures and RSA keys under [`MIN_RSA_BITS`] never pass.
    pub fn verify(&self, message: &[u8], signature: &Signature) -> Result<(), VerifyError> {
        self.verify_with(message, signature, Presence::TOUCH)
    }

    /// Like [`Self::verify`], with another demand on security keys. Other keys ignore it.
    pub fn verify_with(
        &self,
        message: &[u8],
        signature: &Signature,
        demand: Presence,
    ) -> Result<(), VerifyError> {
        let parts = signature.parts()?;
        let algorithm = self.algorithm();
        if self.is_weak() {
            return Err(VerifyError::WeakKey(self.bits()));
        }
        if algorithm != Algorithm::Rsa && parts.name != algorithm.name() {
            return Err(VerifyError::WrongAlgorithm);
        }
        let shown = read_presence(algorithm, parts.trailer)?;
        match self.fields()? {
            Fields::Ed25519 { point, application } => ed25519(
                point,
                &signed_data(application, &parts, message),
                parts.data,
            ),
            Fields::Ecdsa {
                curve,
                point,
                application,
            } => ecdsa(
                curve,
                point,
                &signed_data(application, &parts, message),
                parts.data,
            ),
            Fields::Rsa { exponent, modulus } => rsa(exponent, modulus, message, &parts),
        }?;
        match shown {
            Some(shown) if demand.touch && !shown.touch => Err(VerifyError::NotTouched),
            Some(shown) if demand.verification && !shown.verification => {
                Err(VerifyError::NotVerified)
            }
            _ => Ok(()),
        }
    }

    /// Whether this is an RSA key under [`MIN_RSA_BITS`], which never authenticates.
    pub fn is_weak(&self) -> bool {
        self.algorithm() == Algorithm::Rsa && self.bits() < MIN_RSA_BITS
    }
}

fn read_presence(algorithm: Algorithm, trailer: &[u8]) -> Result<Option<Presence>, Malformed> {
    match (algorithm.is_security_key(), trailer) {
        (false, []) => Ok(None),
        (true, [flags, _, _, _, _]) => Ok(Some(Presence {
            touch: flags & 0x01 != 0,
            verification: flags & 0x04 != 0,
        })),
        _ => Err(Malformed),
    }
}

/// A security key signs a summary that covers its flags (`PROTOCOL.u2f`).
fn signed_data<'a>(
    application: Option<&[u8]>,
    parts: &Parts<'_>,
    message: &'a [u8],
) -> Cow<'a, [u8]> {
    application.map_or(Cow::Borrowed(message), |application| {
        [
            &Sha256::digest(application)[..],
            parts.trailer,
            &Sha256::digest(message),
        ]
        .concat()
        .into()
    })
}

fn ed25519(point: &[u8; 32], message: &[u8], data: &[u8]) -> Result<(), VerifyError> {
    let signature = ed25519_dalek::Signature::from_slice(data).map_err(|_| Malformed)?;
    // The strict check refuses small-order keys, for which anyone can sign.
    ed25519_dalek::VerifyingKey::from_bytes(point)
        .and_then(|key| key.verify_strict(message, &signature))
        .map_err(|_| VerifyError::Mismatch)
}

fn ecdsa(curve: Curve, point: &[u8], message: &[u8], data: &[u8]) -> Result<(), VerifyError> {
    let width = curve.bits().div_ceil(8);
    let mut reader = Reader::new(data);
    let scalars = [pad(reader.mpint()?, width)?, pad(reader.mpint()?, width)?].concat();
    reader.finish()?;

    macro_rules! verify_on {
        ($curve:ident) => {
            $curve::ecdsa::VerifyingKey::from_sec1_bytes(point).and_then(|key| {
                key.verify(message, &$curve::ecdsa::Signature::from_slice(&scalars)?)
            })
        };
    }
    match curve {
        Curve::P256 => verify_on!(p256),
        Curve::P384 => verify_on!(p384),
        Curve::P521 => verify_on!(p521),
    }
    .map_err(|_| VerifyError::Mismatch)
}

fn rsa(
    exponent: &[u8],
    modulus: &[u8],
    message: &[u8],
    parts: &Parts<'_>,
) -> Result<(), VerifyError> {
    let verify = match parts.name {
        "rsa-sha2-512" => rsa::PublicKey::pkcs1v15_verify::<Sha512>,
        "rsa-sha2-256" => rsa::PublicKey::pkcs1v15_verify::<Sha256>,
        "ssh-rsa" => return Err(VerifyError::Sha1),
        _ => return Err(VerifyError::WrongAlgorithm),
    };
    // Some signers drop a signature's leading zeros, and OpenSSH restores them.
    let signature = pad(parts.data, modulus.len())?;
    let [n, e] = [modulus, exponent].map(BoxedUint::from_be_slice_vartime);
    rsa::PublicKey::new_with_size_limits(n, e, MIN_RSA_BITS..=MAX_RSA_BITS)
        .and_then(|key| verify(&key, message, &signature))
        .map_err(|_| VerifyError::Mismatch)
}

fn pad(magnitude: &[u8], width: usize) -> Result<Vec<u8>, Malformed> {
    let mut padded = vec![0; width.checked_sub(magnitude.len()).ok_or(Malformed)?];
    padded.extend_from_slice(magnitude);
    Ok(padded)
}
