//! The text form of a revocation list, which has one public key on each line.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use safefs::text::{self, Text};

use super::ListError;
use crate::key_line::split_word;
use crate::wire::Reader;
use crate::{KeyError, KeyLine, PublicKey};

/// Maps each listed key to the number of the first line that lists it.
pub(super) fn parse(bytes: &[u8]) -> Result<HashMap<PublicKey, usize>, ListError> {
    let decoded = Text::decode(bytes.to_vec())?;
    let mut keys = HashMap::new();

    for line in text::lines(decoded.as_bytes()) {
        let content = line.content.trim_ascii();
        if text::is_blank_or_comment(content) {
            continue;
        }

        match KeyLine::parse(content) {
            Ok(key_line) => {
                let key = key_line.credential.key().clone();
                keys.entry(key).or_insert(line.number);
            }
            // Keys of these kinds can never log in, so there is nothing to revoke.
            Err(KeyError::Dsa | KeyError::RsaSize(_)) => {}
            Err(KeyError::UnknownType(_)) if is_key_of_unknown_type(content) => {}
            // A mistyped line was meant to revoke something, so it must not be skipped.
            Err(error) => {
                return Err(ListError::Line {
                    line: line.number,
                    error,
                });
            }
        }
    }

    Ok(keys)
}

/// Tells a real key of a type that we do not know from a mistyped line.
///
/// A real key's blob starts with the same type name that is written before it.
fn is_key_of_unknown_type(line: &[u8]) -> bool {
    let (label, rest) = split_word(line);
    let (encoded, _) = split_word(rest);

    STANDARD
        .decode(encoded)
        .is_ok_and(|blob| Reader::new(&blob).string() == Ok(label))
}
