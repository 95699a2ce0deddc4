//! A line that names a key, even if we cannot parse that key.
//!
//! sshd may read what we cannot: a DSA key, a type of a later release, or an odd spelling. Such a
//! line must still be found by a removal, and must not be passed over for a laxer one.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::{Algorithm, Fingerprint, HashAlgorithm, KeyError, PublicKey};
use md5::Md5;
use safefs::{Line, skip_blanks, skip_to_marker};
use sha2::{Digest, Sha256};

use crate::entry::{Marker, split_marker};
use crate::{Entry, LineError};

pub(crate) struct Listing<'a> {
    pub(crate) number: usize,
    /// It is `false` if a marker or the file's encoding hides the line from sshd.
    pub(crate) is_seen: bool,
    pub(crate) content: Content<'a>,
}

pub(crate) enum Content<'a> {
    Parsed(Entry<'a>),
    Unparsed(Unparsed),
}

/// What can be told of a line whose key we cannot parse.
pub(crate) struct Unparsed {
    pub(crate) error: LineError,
    is_revocation: bool,
    has_options: bool,
    blob: Vec<u8>,
}

impl<'a> Listing<'a> {
    /// Gives `None` for a line that has nothing like a key.
    pub(crate) fn parse(line: Line<'a>, is_seen: bool) -> Option<Self> {
        let content = match Entry::parse(line.content)? {
            Ok(entry) => Content::Parsed(entry),
            Err(error) => Content::Unparsed(Unparsed::parse(line.content, error)?),
        };

        Some(Self {
            number: line.number,
            is_seen: is_seen && !skip_to_marker(line.content).starts_with(b"@"),
            content,
        })
    }

    pub(crate) fn entry(&self) -> Option<&Entry<'a>> {
        match &self.content {
            Content::Parsed(entry) => Some(entry),
            Content::Unparsed(_) => None,
        }
    }

    pub(crate) fn is_revocation(&self) -> bool {
        match &self.content {
            Content::Parsed(entry) => entry.is_revocation(),
            Content::Unparsed(line) => line.is_revocation,
        }
    }

    pub(crate) fn names(&self, key: &PublicKey) -> bool {
        match &self.content {
            Content::Parsed(entry) => entry.key() == key,
            Content::Unparsed(line) => memchr::memmem::find(&line.blob, core_of(key)).is_some(),
        }
    }

    pub(crate) fn fingerprint(&self, hash: HashAlgorithm) -> Fingerprint {
        match (&self.content, hash) {
            (Content::Parsed(entry), _) => entry.key().fingerprint_with(hash),
            (Content::Unparsed(line), HashAlgorithm::Md5) => {
                Fingerprint::Md5(Md5::digest(&line.blob).into())
            }
            (Content::Unparsed(line), _) => Fingerprint::Sha256(Sha256::digest(&line.blob).into()),
        }
    }
}

impl Unparsed {
    /// Whether some sshd might read the key, and would then hold it to options.
    pub(crate) fn may_restrict(&self) -> bool {
        let may_be_read = matches!(
            self.error,
            LineError::Key(KeyError::UnknownType(_) | KeyError::Malformed)
        );
        may_be_read && self.has_options
    }

    fn parse(line: &[u8], error: LineError) -> Option<Self> {
        let line = skip_to_marker(line);
        let (marker, rest) = split_marker(line).unwrap_or((None, split_field(line).1));

        // The key's data is the second field, or the third if there are options.
        let (_, rest) = split_field(rest);
        let (second, rest) = split_field(rest);
        let (third, _) = split_field(rest);
        let without_options = decode_blob(second);

        Some(Self {
            error,
            is_revocation: marker == Some(Marker::Revoked),
            has_options: without_options.is_none(),
            blob: without_options.or_else(|| decode_blob(third))?,
        })
    }
}

/// Splits off the next field, which ends at a space or tab outside double quotes.
///
/// A quote that is never closed counts for nothing.
pub(crate) fn split_field(text: &[u8]) -> (&[u8], &[u8]) {
    let text = skip_blanks(text);
    let mut position = 0;
    let mut in_quotes = false;

    loop {
        match text[position..] {
            [] if in_quotes => {
                let end = memchr::memchr2(b' ', b'\t', text).unwrap_or(text.len());
                return text.split_at(end);
            }
            [] => return (text, &[]),
            [b' ' | b'\t', ..] if !in_quotes => return text.split_at(position),
            [b'\\', b'"', ..] => position += 2,
            [byte, ..] => {
                in_quotes ^= byte == b'"';
                position += 1;
            }
        }
    }
}

fn decode_blob(field: &[u8]) -> Option<Vec<u8>> {
    // A key's data starts with the length of its type's name, which is small.
    if !field.trim_ascii_start().starts_with(b"AAAA") {
        return None;
    }

    // sshd stops at a NUL, and its decoder skips white space.
    let encoded: Vec<u8> = field
        .iter()
        .copied()
        .take_while(|&byte| byte != 0)
        .filter(|byte| !b"\r\x0b\x0c".contains(byte))
        .collect();
    STANDARD.decode(encoded).ok()
}

/// Bytes that are peculiar to this key, and that every spelling of it holds.
///
/// They are the end of its point or modulus, which only a security key has a field after.
pub(crate) fn core_of(key: &PublicKey) -> &[u8] {
    let blob = key.as_bytes();
    let after_name = 4 + key.algorithm().name().len();

    let end = match key.algorithm() {
        Algorithm::SkEd25519 => after_name + 4 + 32,
        Algorithm::SkEcdsa => after_name + 4 + "nistp256".len() + 4 + 65,
        _ => blob.len(),
    };
    blob.get(end.saturating_sub(CORE_LEN)..end).unwrap_or(blob)
}

const CORE_LEN: usize = 32;
