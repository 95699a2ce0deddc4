use std::fmt;
use std::str::FromStr;

use crate::wire::{Malformed, Reader, Writer};
use crate::{Algorithm, Credential, Curve, Fingerprint, HashAlgorithm, KeyType, key_line};

/// A well-formed public key, without a comment.
///
/// It is held in its one canonical encoding, so two spellings of a key are equal
/// and neither slips past a revocation of the other.
#[derive(Clone, Eq, Hash, PartialEq)]
pub struct PublicKey {
    algorithm: Algorithm,
    blob: Box<[u8]>,
}

/// Why bytes or text are not a usable public key or certificate.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// A field is missing.
    #[error("expected a key type, then the key in base64")]
    Incomplete,
    /// A quoted option before the key never ends.
    #[error("a double quote before the key is never closed")]
    OpenQuote,
    /// The type is not one that this crate knows. Holds a printable excerpt of it.
    #[error("unknown key type \"{0}\"")]
    UnknownType(String),
    /// The key is DSA.
    #[error("DSA (ssh-dss) keys are obsolete and unsupported; replace it with an Ed25519 key")]
    Dsa,
    /// The key's text is not base64.
    #[error("the key is not valid base64; it may have been cut short or wrapped")]
    Base64,
    /// The key's bytes are not those of a key.
    #[error("the key data is damaged or cut short")]
    Malformed,
    /// The type written before the key is not the key's own.
    #[error("the key is labelled {label} but is {actual}")]
    WrongLabel {
        /// The type as written.
        label: KeyType,
        /// The type inside the key.
        actual: KeyType,
    },
    /// The RSA modulus has this many bits, outside what OpenSSH loads.
    #[error("the RSA key has {0} bits; only 1024 to 16384 can be read")]
    RsaSize(usize),
    /// A certificate stands where only a plain key can.
    #[error("expected a plain key, but this is a certificate")]
    UnexpectedCertificate,
    /// A plain key stands where only a certificate can.
    #[error("expected a certificate, but this is a plain key")]
    NotCertificate,
}

impl From<Malformed> for KeyError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

impl PublicKey {
    /// Decodes the SSH wire form: what a key line holds in base64.
    pub fn from_bytes(blob: &[u8]) -> Result<Self, KeyError> {
        let mut reader = Reader::new(blob);
        let KeyType::Plain(algorithm) = KeyType::from_name(reader.string()?)? else {
            return Err(KeyError::UnexpectedCertificate);
        };
        let key = Self::read_fields(algorithm, &mut reader)?;
        reader.finish()?;
        Ok(key)
    }

    /// The SSH wire form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.blob
    }

    /// The kind of key.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The size in bits, as `ssh-keygen -l` reports it.
    pub fn bits(&self) -> usize {
        match self.fields() {
            Ok(Fields::Rsa { modulus, .. }) => bit_length(modulus),
            Ok(Fields::Ecdsa { curve, .. }) => curve.bits(),
            _ => 256,
        }
    }

    /// The SHA-256 fingerprint.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint_with(HashAlgorithm::Sha256)
    }

    /// The fingerprint under a chosen hash.
    pub fn fingerprint_with(&self, hash: HashAlgorithm) -> Fingerprint {
        Fingerprint::of(&self.blob, hash)
    }

    /// Reads the fields that follow the type name in a key, or the nonce in a certificate.
    pub(crate) fn read_fields(
        algorithm: Algorithm,
        reader: &mut Reader<'_>,
    ) -> Result<Self, KeyError> {
        let start = reader.rest();
        let fields = Fields::read(algorithm, reader)?;
        fields.validate()?;
        let consumed = &start[..start.len() - reader.rest().len()];

        let mut blob = Vec::with_capacity(4 + algorithm.name().len() + consumed.len());
        blob.put_string(algorithm.name().as_bytes());
        match fields {
            // Only integers have several spellings.
            Fields::Rsa { exponent, modulus } => {
                blob.put_mpint(exponent);
                blob.put_mpint(modulus);
            }
            _ => blob.extend_from_slice(consumed),
        }
        Ok(Self {
            algorithm,
            blob: blob.into(),
        })
    }

    pub(crate) fn fields(&self) -> Result<Fields<'_>, Malformed> {
        let mut reader = Reader::new(&self.blob);
        reader.string()?;
        Fields::read(self.algorithm, &mut reader)
    }
}

/// Parses `type base64 [comment]`, dropping the comment.
impl FromStr for PublicKey {
    type Err = KeyError;

    fn from_str(line: &str) -> Result<Self, KeyError> {
        match line.parse()? {
            Credential::Key(key) => Ok(key),
            Credential::Certificate(_) => Err(KeyError::UnexpectedCertificate),
        }
    }
}

/// Writes `type base64`.
impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        key_line::write(f, KeyType::Plain(self.algorithm), &self.blob)
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({} {})", self.algorithm, self.fingerprint())
    }
}

/// The mathematics of a key. Security keys add the application they were made for.
pub(crate) enum Fields<'a> {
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

impl<'a> Fields<'a> {
    fn read(algorithm: Algorithm, reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        let application = |reader: &mut Reader<'a>| {
            algorithm
                .is_security_key()
                .then(|| reader.text())
                .transpose()
        };
        let curve = match algorithm {
            Algorithm::Rsa => {
                return Ok(Self::Rsa {
                    exponent: reader.mpint()?,
                    modulus: reader.mpint()?,
                });
            }
            Algorithm::Ed25519 | Algorithm::SkEd25519 => {
                let point = reader.string()?.try_into().map_err(|_| Malformed)?;
                return Ok(Self::Ed25519 {
                    point,
                    application: application(reader)?,
                });
            }
            Algorithm::Ecdsa(curve) => curve,
            Algorithm::SkEcdsa => Curve::P256,
        };
        if reader.string()? != curve.name().as_bytes() {
            return Err(Malformed);
        }
        Ok(Self::Ecdsa {
            curve,
            point: reader.string()?,
            application: application(reader)?,
        })
    }

    fn validate(&self) -> Result<(), KeyError> {
        let valid = match *self {
            Self::Ed25519 { .. } => true,
            // OpenSSH reads uncompressed points only, which also makes the form unique.
            Self::Ecdsa {
                curve,
                point: point @ [4, ..],
                ..
            } => match curve {
                Curve::P256 => p256::PublicKey::from_sec1_bytes(point).is_ok(),
                Curve::P384 => p384::PublicKey::from_sec1_bytes(point).is_ok(),
                Curve::P521 => p521::PublicKey::from_sec1_bytes(point).is_ok(),
            },
            Self::Ecdsa { .. } => false,
            Self::Rsa { exponent, modulus } => match bit_length(modulus) {
                1024..=MAX_RSA_BITS => (1..=MAX_RSA_BITS).contains(&bit_length(exponent)),
                bits => return Err(KeyError::RsaSize(bits)),
            },
        };
        if valid {
            Ok(())
        } else {
            Err(KeyError::Malformed)
        }
    }
}

fn bit_length(magnitude: &[u8]) -> usize {
    magnitude.first().map_or(0, |first| {
        magnitude.len() * 8 - first.leading_zeros() as usize
    })
}

pub(crate) const MAX_RSA_BITS: usize = 16384;
