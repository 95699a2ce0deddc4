//! The numbers inside a public key's blob, and the checks that they form a key.
//!
//! The layouts are those of RFC 4253 section 6.6 (RSA), RFC 5656 section 3.1 (ECDSA),
//! RFC 8709 section 4 (Ed25519) and OpenSSH's `PROTOCOL.u2f` (security keys).

use crate::wire::{Malformed, Reader, Writer, strip_zeros};
use crate::{Algorithm, Curve, KeyError};

/// The fields that follow a key's type name.
///
/// Only a security key has an `application`: the name that it was made for, usually `ssh:`.
pub(crate) enum KeyFields<'a> {
    Ed25519 {
        point: &'a [u8; 32],
        application: Option<&'a [u8]>,
    },
    Ecdsa {
        curve: Curve,
        point: &'a [u8],
        application: Option<&'a [u8]>,
    },
    Rsa {
        exponent: &'a [u8],
        modulus: &'a [u8],
    },
}

impl<'a> KeyFields<'a> {
    pub(crate) fn read(algorithm: Algorithm, reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match algorithm {
            Algorithm::Ed25519 => Self::Ed25519 {
                point: read_ed25519_point(reader)?,
                application: None,
            },
            Algorithm::SkEd25519 => Self::Ed25519 {
                point: read_ed25519_point(reader)?,
                application: Some(reader.terminated_string()?),
            },
            Algorithm::Ecdsa(curve) => Self::Ecdsa {
                curve,
                point: read_ecdsa_point(curve, reader)?,
                application: None,
            },
            Algorithm::SkEcdsa => Self::Ecdsa {
                curve: Curve::P256,
                point: read_ecdsa_point(Curve::P256, reader)?,
                application: Some(reader.terminated_string()?),
            },
            Algorithm::Rsa => Self::Rsa {
                exponent: reader.mpint()?,
                modulus: reader.mpint()?,
            },
        })
    }

    /// Appends the fields in the one encoding that OpenSSH writes.
    pub(crate) fn write(&self, blob: &mut Vec<u8>) {
        let application = match *self {
            Self::Ed25519 { point, application } => {
                blob.put_string(point);
                application
            }
            Self::Ecdsa {
                curve,
                point,
                application,
            } => {
                blob.put_string(curve.name().as_bytes());
                blob.put_string(point);
                application
            }
            Self::Rsa { exponent, modulus } => {
                blob.put_mpint(exponent);
                blob.put_mpint(modulus);
                None
            }
        };

        if let Some(application) = application {
            blob.put_string(application);
        }
    }

    pub(crate) fn validate(&self) -> Result<(), KeyError> {
        match *self {
            // An Ed25519 point is decoded only when a signature is verified, as in OpenSSH.
            Self::Ed25519 { .. } => Ok(()),
            Self::Ecdsa { curve, point, .. } => validate_ecdsa(curve, point),
            Self::Rsa { exponent, modulus } => validate_rsa(exponent, modulus),
        }
    }
}

fn read_ed25519_point<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8; 32], Malformed> {
    reader.string()?.try_into().map_err(|_| Malformed)
}

/// Reads the curve's name, which must agree with the key's type, and then the point.
fn read_ecdsa_point<'a>(curve: Curve, reader: &mut Reader<'a>) -> Result<&'a [u8], Malformed> {
    if reader.terminated_string()? != curve.name().as_bytes() {
        return Err(Malformed);
    }
    reader.string()
}

fn validate_ecdsa(curve: Curve, point: &[u8]) -> Result<(), KeyError> {
    // OpenSSH reads only uncompressed points. That also leaves each key with one encoding.
    if point.first() != Some(&SEC1_UNCOMPRESSED) {
        return Err(KeyError::Malformed);
    }

    // Each curve has a crate of its own, with the same interface.
    macro_rules! is_valid_on {
        ($curve:ident) => {
            $curve::PublicKey::from_sec1_bytes(point).is_ok()
                && point[1..]
                    .chunks(curve.bits().div_ceil(8))
                    .all(|coordinate| {
                        // OpenSSH also wants each coordinate to be longer than half of the group's
                        // order, and less than that order (`sshkey_ec_validate_public`).
                        bit_length(strip_zeros(coordinate)) > curve.bits() / 2
                            && $curve::NonZeroScalar::try_from(coordinate).is_ok()
                    })
        };
    }

    let is_valid = match curve {
        Curve::P256 => is_valid_on!(p256),
        Curve::P384 => is_valid_on!(p384),
        Curve::P521 => is_valid_on!(p521),
    };
    if !is_valid {
        return Err(KeyError::Malformed);
    }

    Ok(())
}

fn validate_rsa(exponent: &[u8], modulus: &[u8]) -> Result<(), KeyError> {
    let bits = bit_length(modulus);
    if !(MIN_READABLE_RSA_BITS..=MAX_RSA_BITS).contains(&bits) {
        return Err(KeyError::RsaSize(bits));
    }

    if !(1..=MAX_RSA_BITS).contains(&bit_length(exponent)) {
        return Err(KeyError::Malformed);
    }

    Ok(())
}

/// The number of bits in a big-endian integer that has no leading zero bytes.
pub(crate) fn bit_length(magnitude: &[u8]) -> usize {
    match magnitude.first() {
        Some(first) => magnitude.len() * 8 - first.leading_zeros() as usize,
        None => 0,
    }
}

/// The smallest RSA modulus that OpenSSH loads.
pub(crate) const MIN_READABLE_RSA_BITS: usize = 1024;
/// The largest RSA modulus that OpenSSH loads.
pub(crate) const MAX_RSA_BITS: usize = 16384;

/// The first byte of a point that is written with both its coordinates.
const SEC1_UNCOMPRESSED: u8 = 4;
