//! The text form of a revocation list, which has one public key on each line.
//!
//! OpenSSH reads it in `sshkey_in_file` (`authfile.c`), and stops with an error at a bad line.

use std::collections::HashMap;
use std::path::Path;

use safefs::text::{self, Location, Text, Warning, skip_blanks};

use super::ListError;
use super::listed::{is_foreign_key, listed_key};
use crate::key_fields::MIN_READABLE_RSA_BITS;
use crate::key_line::{decode_base64, split_word};
use crate::wire::Reader;
use crate::{KeyError, KeyLine, KeyType, PublicKey};

/// The keys of a plain list.
#[derive(Clone, Debug, Default)]
pub(super) struct PlainList {
    /// Each key, with the number of the first line that lists it.
    keys: HashMap<PublicKey, usize>,
    /// The first line that OpenSSH cannot read for the way that it was saved.
    misread_line: Option<usize>,
}

impl PlainList {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, ListError> {
        let decoded = Text::decode(bytes.to_vec())?;

        let mut list = Self::default();
        if decoded.encoding().openssh_incompatibility().is_some() {
            list.misread_line = Some(1);
        }

        for line in text::lines(decoded.as_bytes()) {
            let content = skip_blanks(line.content);
            if content.is_empty() && line.ending == b"\r\n" {
                list.misread_line.get_or_insert(line.number);
            }
            if matches!(content, [] | [b'#', ..]) {
                continue;
            }

            // A mistyped line was meant to revoke something, so it must not be skipped.
            let key = parse_line(content).map_err(|error| ListError::Line {
                line: line.number,
                error,
            })?;
            if let Some(key) = key {
                list.keys.entry(key).or_insert(line.number);
            }
        }

        Ok(list)
    }

    /// The number of the first line that lists `key`.
    pub(super) fn line_of(&self, key: &PublicKey) -> Option<usize> {
        self.keys.get(key).copied()
    }

    pub(super) fn warning(&self, path: &Path) -> Option<Warning> {
        Some(Warning::new(
            Location::new(path, self.misread_line?),
            "OpenSSH cannot read this list, and so refuses every key; \
             save it as UTF-8 with LF line ends and no byte-order mark (BOM)",
        ))
    }
}

/// Returns the key that a line revokes, or `None` for one that can never log in.
fn parse_line(line: &[u8]) -> Result<Option<PublicKey>, KeyError> {
    match KeyLine::parse(line) {
        Ok(key_line) => listed_key(key_line.credential).map(Some),
        Err(_) if is_unusable_key(line) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Whether OpenSSH reads on past this line, although its key can never log in here.
fn is_unusable_key(line: &[u8]) -> bool {
    let (label, rest) = split_word(line);
    let (encoded, _) = split_word(rest);
    let Ok(blob) = decode_base64(encoded) else {
        return false;
    };

    // This takes plain keys only. A certificate whose CA is too small stops OpenSSH.
    if let Err(KeyError::RsaSize(bits)) = PublicKey::from_bytes(&blob) {
        return bits < MIN_READABLE_RSA_BITS && KeyType::is_name(label);
    }

    Reader::new(&blob).string() == Ok(label) && is_foreign_key(&blob)
}
