use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, STANDARD_NO_PAD_INDIFFERENT};
use md5::Md5;
use sha2::{Digest, Sha256};

/// A hash of a public key, written and parsed as OpenSSH does.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Fingerprint {
    /// `SHA256:` and unpadded base64.
    Sha256([u8; 32]),
    /// `MD5:` and colon-separated hex. Only for comparing with old records.
    Md5([u8; 16]),
}

/// The hash behind a [`Fingerprint`].
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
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
    /// The hash that made this.
    pub fn hash(&self) -> HashAlgorithm {
        match self {
            Self::Sha256(_) => HashAlgorithm::Sha256,
            Self::Md5(_) => HashAlgorithm::Md5,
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
        let parse = || match text.trim().split_once(':')? {
            (hash, digest) if hash.eq_ignore_ascii_case("SHA256") => Some(Self::Sha256(
                STANDARD_NO_PAD_INDIFFERENT
                    .decode(digest)
                    .ok()?
                    .try_into()
                    .ok()?,
            )),
            (hash, digest) if hash.eq_ignore_ascii_case("MD5") => {
                let bytes = digest
                    .split(':')
                    .map(|pair| u8::from_str_radix(pair, 16).ok());
                Some(Self::Md5(
                    bytes.collect::<Option<Vec<u8>>>()?.try_into().ok()?,
                ))
            }
            _ => None,
        };
        parse().ok_or(FingerprintError)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sha256(digest) => write!(f, "SHA256:{}", STANDARD_NO_PAD.encode(digest)),
            Self::Md5(digest) => {
                f.write_str("MD5")?;
                digest.iter().try_for_each(|byte| write!(f, ":{byte:02x}"))
            }
        }
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
