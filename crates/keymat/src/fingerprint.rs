//! Fingerprints of public keys, in the forms that `ssh-keygen -l` prints.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, STANDARD_NO_PAD_INDIFFERENT};
use md5::Md5;
use sha2::{Digest, Sha256};

/// A hash of a public key, written and parsed as OpenSSH does.
#[derive(Clone, Copy, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Fingerprint {
    /// `SHA256:` and unpadded base64.
    Sha256([u8; 32]),
    /// `MD5:` and colon-separated hex. Only for comparing with old records.
    Md5([u8; 16]),
}

/// The hash behind a [`Fingerprint`].
#[derive(Clone, Copy, Debug, Default, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum HashAlgorithm {
    /// SHA-256.
    #[default]
    Sha256,
    /// MD5.
    Md5,
}

/// The text is not a fingerprint.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[error("expected a fingerprint as ssh-keygen -l prints it, starting SHA256: or MD5:")]
#[non_exhaustive]
pub struct FingerprintError;

impl Fingerprint {
    /// The hash algorithm of this fingerprint.
    pub fn hash(&self) -> HashAlgorithm {
        match self {
            Self::Sha256(_) => HashAlgorithm::Sha256,
            Self::Md5(_) => HashAlgorithm::Md5,
        }
    }

    /// The bytes of the hash.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Sha256(digest) => digest,
            Self::Md5(digest) => digest,
        }
    }

    pub(crate) fn of(blob: &[u8], hash: HashAlgorithm) -> Self {
        match hash {
            HashAlgorithm::Sha256 => Self::Sha256(Sha256::digest(blob).into()),
            HashAlgorithm::Md5 => Self::Md5(Md5::digest(blob).into()),
        }
    }
}

impl FromStr for Fingerprint {
    type Err = FingerprintError;

    fn from_str(text: &str) -> Result<Self, FingerprintError> {
        let (hash, digest) = text.trim().split_once(':').ok_or(FingerprintError)?;

        match hash.parse()? {
            HashAlgorithm::Sha256 => parse_base64(digest).map(Self::Sha256),
            HashAlgorithm::Md5 => parse_hex_with_colons(digest).map(Self::Md5),
        }
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sha256(digest) => write!(f, "SHA256:{}", STANDARD_NO_PAD.encode(digest)),
            Self::Md5(digest) => {
                f.write_str("MD5")?;
                for byte in digest {
                    write!(f, ":{byte:02x}")?;
                }
                Ok(())
            }
        }
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Parses `SHA256` or `MD5`, in any case.
impl FromStr for HashAlgorithm {
    type Err = FingerprintError;

    fn from_str(name: &str) -> Result<Self, FingerprintError> {
        if name.eq_ignore_ascii_case("SHA256") {
            Ok(Self::Sha256)
        } else if name.eq_ignore_ascii_case("MD5") {
            Ok(Self::Md5)
        } else {
            Err(FingerprintError)
        }
    }
}

/// Writes the name that a fingerprint starts with.
impl fmt::Display for HashAlgorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sha256 => "SHA256",
            Self::Md5 => "MD5",
        })
    }
}

/// Decodes base64 with or without its padding.
fn parse_base64(text: &str) -> Result<[u8; 32], FingerprintError> {
    let digest = STANDARD_NO_PAD_INDIFFERENT
        .decode(text)
        .map_err(|_| FingerprintError)?;
    digest.try_into().map_err(|_| FingerprintError)
}

fn parse_hex_with_colons(text: &str) -> Result<[u8; 16], FingerprintError> {
    let mut digest = Vec::new();
    for pair in text.split(':') {
        // `from_str_radix` alone would accept `f` and `+f`.
        if pair.len() != 2 || !pair.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(FingerprintError);
        }
        digest.push(u8::from_str_radix(pair, 16).map_err(|_| FingerprintError)?);
    }

    digest.try_into().map_err(|_| FingerprintError)
}
