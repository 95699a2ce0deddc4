#![doc = include_str!("../README.md")]

use serde::Deserialize;
use sha2::{Digest, Sha256};

/// Refuses a JSON document whose `version` field is above `newest_known`.
///
/// Call this before parsing the document. A newer format may have any shape, and a parser would
/// report it as damaged, which invites the user to delete it. A document that is not JSON, or
/// that has no version, passes here so that its parser can say what is wrong.
pub fn check_version(json: &[u8], newest_known: u32) -> Result<(), NewerVersion> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }

    match serde_json::from_slice(json) {
        Ok(Versioned { version }) if version > u64::from(newest_known) => {
            Err(NewerVersion { version })
        }
        Ok(_) | Err(_) => Ok(()),
    }
}

/// A file was written by a later release, in a format that this one does not know.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[error("format version {version} is newer than this release can read")]
pub struct NewerVersion {
    version: u64,
}

impl NewerVersion {
    /// The version that the file states.
    pub fn version(&self) -> u64 {
        self.version
    }
}

/// The first `digits` lower-case hex digits of the SHA-256 hash of `bytes`, and at most all 64.
///
/// Stored files are named by this, so its result must never change.
pub fn short_hash(bytes: impl AsRef<[u8]>, digits: usize) -> String {
    let hash = Sha256::digest(bytes);
    let mut hex = base16ct::lower::encode_string(&hash);
    hex.truncate(digits);
    hex
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_higher_version_is_refused() {
        assert_eq!(check_version(br#"{"version": 1}"#, 1), Ok(()));
        assert_eq!(
            check_version(br#"{"version": 4294967296}"#, 1),
            Err(NewerVersion { version: 1 << 32 })
        );
    }

    #[test]
    fn damage_is_left_for_the_parser_to_report() {
        for json in ["", "{", "{}", r#"{"version": "two"}"#] {
            assert_eq!(check_version(json.as_bytes(), 1), Ok(()));
        }
    }

    #[test]
    fn a_short_hash_is_a_prefix_of_sha256() {
        assert_eq!(short_hash("abc", 16), "ba7816bf8f01cfea");
        assert_eq!(short_hash("abc", 100).len(), 64);
    }
}
