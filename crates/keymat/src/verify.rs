//! Verifies SSH signatures, for every key type.

use std::borrow::Cow;

use p256::ecdsa::signature::Verifier;
use rsa::BoxedUint;
use sha2::{Digest, Sha256, Sha512};

use crate::key_fields::{KeyFields, MAX_RSA_BITS};
use crate::signature::Parts;
use crate::wire::{Malformed, Reader};
use crate::{Algorithm, Curve, Presence, PublicKey, Signature};

/// The smallest RSA key that can authenticate. Smaller ones can only be read and listed.
pub const MIN_RSA_BITS: usize = 2048;

impl PublicKey {
    /// Checks that this key signed `message`. A security key must have been touched.
    ///
    /// SHA-1 signatures and RSA keys under [`MIN_RSA_BITS`] never pass.
    pub fn verify(&self, message: &[u8], signature: &Signature) -> Result<(), VerifyError> {
        self.verify_with(message, signature, Presence::TOUCH)
    }

    /// Like [`Self::verify`], but `demand` says what a security key must attest.
    ///
    /// Other keys ignore `demand`.
    pub fn verify_with(
        &self,
        message: &[u8],
        signature: &Signature,
        demand: Presence,
    ) -> Result<(), VerifyError> {
        let parts = signature.parts()?;
        if self.is_weak() {
            return Err(VerifyError::WeakKey(self.bits()));
        }

        // RSA has several signature algorithms, which `verify_rsa` tells apart.
        let algorithm = self.algorithm();
        if algorithm != Algorithm::Rsa && parts.name != algorithm.name() {
            return Err(VerifyError::WrongAlgorithm);
        }

        let attested = read_presence(algorithm, parts.trailer)?;
        self.verify_parts(message, &parts)?;

        // The flags can be believed only now that the signature over them has been verified.
        match attested {
            Some(attested) => check_presence(attested, demand),
            None => Ok(()),
        }
    }

    /// Whether this is an RSA key under [`MIN_RSA_BITS`], which never authenticates.
    pub fn is_weak(&self) -> bool {
        self.algorithm() == Algorithm::Rsa && self.bits() < MIN_RSA_BITS
    }

    pub(crate) fn verify_parts(
        &self,
        message: &[u8],
        parts: &Parts<'_>,
    ) -> Result<(), VerifyError> {
        match self.fields()? {
            KeyFields::Ed25519 { point, application } => {
                let signed = signed_data(application, parts, message);
                verify_ed25519(point, &signed, parts.data)
            }
            KeyFields::Ecdsa {
                curve,
                point,
                application,
            } => {
                let signed = signed_data(application, parts, message);
                verify_ecdsa(curve, point, &signed, parts.data)
            }
            KeyFields::Rsa { exponent, modulus } => verify_rsa(exponent, modulus, message, parts),
        }
    }
}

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

/// Reads the flags after a security key's signature. Other keys may have nothing after theirs.
fn read_presence(algorithm: Algorithm, trailer: &[u8]) -> Result<Option<Presence>, Malformed> {
    let mut reader = Reader::new(trailer);
    if !algorithm.is_security_key() {
        reader.finish()?;
        return Ok(None);
    }

    let flags = reader.u8()?;
    let _counter = reader.u32()?;
    reader.finish()?;

    Ok(Some(read_flags(flags)))
}

/// What the flags of a FIDO authenticator attest.
pub(crate) fn read_flags(flags: u8) -> Presence {
    Presence {
        touch: flags & FLAG_USER_PRESENT != 0,
        verification: flags & FLAG_USER_VERIFIED != 0,
    }
}

fn check_presence(attested: Presence, demand: Presence) -> Result<(), VerifyError> {
    if demand.touch && !attested.touch {
        return Err(VerifyError::NotTouched);
    }
    if demand.verification && !attested.verification {
        return Err(VerifyError::NotVerified);
    }

    Ok(())
}

/// The bytes that the signature covers.
///
/// An ordinary key signs the message. A security key signs the hash of its application, its
/// flags and counter, and the hash of the message (OpenSSH's `PROTOCOL.u2f`).
fn signed_data<'a>(
    application: Option<&[u8]>,
    parts: &Parts<'_>,
    message: &'a [u8],
) -> Cow<'a, [u8]> {
    let Some(application) = application else {
        return Cow::Borrowed(message);
    };

    let application_hash = Sha256::digest(application);
    let message_hash = Sha256::digest(message);
    Cow::Owned([&application_hash[..], parts.trailer, &message_hash].concat())
}

fn verify_ed25519(point: &[u8; 32], message: &[u8], data: &[u8]) -> Result<(), VerifyError> {
    let signature = ed25519_dalek::Signature::from_slice(data).map_err(|_| Malformed)?;

    // The strict check refuses small-order keys, for which anyone can sign.
    ed25519_dalek::VerifyingKey::from_bytes(point)
        .and_then(|key| key.verify_strict(message, &signature))
        .map_err(|_| VerifyError::Mismatch)
}

fn verify_ecdsa(
    curve: Curve,
    point: &[u8],
    message: &[u8],
    data: &[u8],
) -> Result<(), VerifyError> {
    let scalars = read_ecdsa_scalars(curve, data)?;

    // Each curve has a crate of its own, with the same interface.
    macro_rules! verify_on {
        ($curve:ident) => {
            $curve::ecdsa::VerifyingKey::from_sec1_bytes(point).and_then(|key| {
                let signature = $curve::ecdsa::Signature::from_slice(&scalars)?;
                key.verify(message, &signature)
            })
        };
    }

    let result = match curve {
        Curve::P256 => verify_on!(p256),
        Curve::P384 => verify_on!(p384),
        Curve::P521 => verify_on!(p521),
    };
    result.map_err(|_| VerifyError::Mismatch)
}

/// Reads `r` and `s` (RFC 5656, section 3.1.2), and joins them, each at the curve's full width.
fn read_ecdsa_scalars(curve: Curve, data: &[u8]) -> Result<Vec<u8>, Malformed> {
    let width = curve.bits().div_ceil(8);

    let mut reader = Reader::new(data);
    let r = left_pad(reader.mpint()?, width)?;
    let s = left_pad(reader.mpint()?, width)?;
    reader.finish()?;

    Ok([r, s].concat())
}

/// Verifies a signature of RFC 8332.
fn verify_rsa(
    exponent: &[u8],
    modulus: &[u8],
    message: &[u8],
    parts: &Parts<'_>,
) -> Result<(), VerifyError> {
    let verify_pkcs1 = match parts.name {
        "rsa-sha2-512" => rsa::PublicKey::pkcs1v15_verify::<Sha512>,
        "rsa-sha2-256" => rsa::PublicKey::pkcs1v15_verify::<Sha256>,
        "ssh-rsa" => return Err(VerifyError::Sha1),
        _ => return Err(VerifyError::WrongAlgorithm),
    };

    // Some signers drop a signature's leading zeros, and OpenSSH restores them.
    let signature = left_pad(parts.data, modulus.len())?;

    let modulus = BoxedUint::from_be_slice_vartime(modulus);
    let exponent = BoxedUint::from_be_slice_vartime(exponent);
    rsa::PublicKey::new_with_size_limits(modulus, exponent, MIN_RSA_BITS..=MAX_RSA_BITS)
        .and_then(|key| verify_pkcs1(&key, message, &signature))
        .map_err(|_| VerifyError::Mismatch)
}

/// Adds leading zeros up to `width` bytes. A number that is already wider is malformed.
fn left_pad(magnitude: &[u8], width: usize) -> Result<Vec<u8>, Malformed> {
    let zeros = width.checked_sub(magnitude.len()).ok_or(Malformed)?;
    let mut padded = vec![0; zeros];
    padded.extend_from_slice(magnitude);
    Ok(padded)
}

// The flags of a FIDO authenticator.
const FLAG_USER_PRESENT: u8 = 0x01;
const FLAG_USER_VERIFIED: u8 = 0x04;
