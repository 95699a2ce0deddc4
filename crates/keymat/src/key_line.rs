//! The one-line text form of a key or certificate, and its comment.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use safefs::{Printable, skip_blanks};

use crate::wire::Reader;
use crate::{Credential, KeyError, KeyType, PublicKey, cert};

/// A key or certificate with its comment: `type base64 [comment]`.
///
/// This is a whole `.pub` file, and the tail of a known_hosts or authorized_keys line.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct KeyLine {
    /// The key or certificate.
    pub credential: Credential,
    /// The rest of the line, which may be empty.
    pub comment: Comment,
}

impl KeyLine {
    /// Pairs a key or certificate with a comment.
    pub fn new(credential: impl Into<Credential>, comment: impl Into<Comment>) -> Self {
        Self {
            credential: credential.into(),
            comment: comment.into(),
        }
    }

    /// Parses the first line of `text`. Spaces and tabs may lead it and separate its fields.
    pub fn parse(text: &[u8]) -> Result<Self, KeyError> {
        let (label, rest) = split_word(first_line(text));
        let (encoded, comment) = split_word(rest);
        if encoded.is_empty() {
            return Err(KeyError::Incomplete);
        }

        let label = KeyType::from_name(label)?;
        let credential = Credential::from_bytes(&decode_base64(encoded)?)?;
        if credential.key_type() != label {
            return Err(KeyError::WrongLabel {
                label,
                actual: credential.key_type(),
            });
        }

        Ok(Self::new(credential, comment.trim_ascii()))
    }

    /// Parses a line that may have one field before the key, and returns that field too.
    ///
    /// The field is a list of options or hosts. It ends at the first space or tab
    /// outside double quotes, and is empty if the line starts with the key.
    pub fn parse_prefixed(line: &[u8]) -> Result<(&[u8], Self), KeyError> {
        let line = skip_blanks(first_line(line));
        let (first_word, _) = split_word(line);
        if KeyType::is_name(first_word) {
            return Ok((&[], Self::parse(line)?));
        }

        let (prefix, rest) = line.split_at(prefix_len(line)?);
        match Self::parse(rest) {
            Ok(key_line) => Ok((prefix, key_line)),
            // Key blobs start with `AAAA` in base64, so the first field was an unknown key
            // type. Parse again to report that.
            Err(_) if skip_blanks(rest).starts_with(b"AAAA") => Ok((&[], Self::parse(line)?)),
            Err(error) => Err(error),
        }
    }

    /// The key in a line that holds a certificate, whatever the rest of the certificate is like.
    ///
    /// OpenSSH reads some certificates that this crate refuses, such as those of a DSA CA. One
    /// that is listed as revoked must still revoke its key. Never trust a key found this way.
    pub fn certified_key(line: &[u8]) -> Option<PublicKey> {
        let (_label, rest) = split_word(first_line(line));
        let (encoded, _comment) = split_word(rest);

        // `Self::parse` is the one to say what is wrong with a line.
        let blob = decode_base64(encoded).ok()?;
        cert::read_certified_key(&mut Reader::new(&blob)).ok()
    }

    /// The line for a file, without a line ending.
    ///
    /// The comment keeps its bytes, except that any which would end the line become spaces.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut line = self.credential.to_string().into_bytes();
        if !self.comment.is_empty() {
            line.push(b' ');
            line.extend(self.comment.0.iter().map(|&byte| match byte {
                b'\n' | b'\r' | 0 => b' ',
                other => other,
            }));
        }

        line
    }
}

/// Parses the first line of the text, as [`KeyLine::parse`] does.
impl FromStr for KeyLine {
    type Err = KeyError;

    fn from_str(line: &str) -> Result<Self, KeyError> {
        Self::parse(line.as_bytes())
    }
}

/// Writes the line with its comment made safe for a terminal.
impl fmt::Display for KeyLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.to_bytes()).fmt(f)
    }
}

/// A key's comment: any bytes, in any encoding. `Display` escapes what a terminal would obey.
#[derive(Clone, Default, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Comment(Box<[u8]>);

impl Comment {
    /// The bytes as stored.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Whether there is no comment.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl From<&[u8]> for Comment {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }
}

impl From<&str> for Comment {
    fn from(text: &str) -> Self {
        text.as_bytes().into()
    }
}

impl From<Vec<u8>> for Comment {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes.into())
    }
}

impl From<String> for Comment {
    fn from(text: String) -> Self {
        text.into_bytes().into()
    }
}

impl From<&String> for Comment {
    fn from(text: &String) -> Self {
        text.as_bytes().into()
    }
}

impl AsRef<[u8]> for Comment {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl fmt::Display for Comment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.0).fmt(f)
    }
}

impl fmt::Debug for Comment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Comment(\"{self}\")")
    }
}

/// Writes `type base64`.
pub(crate) fn write(f: &mut fmt::Formatter<'_>, key_type: KeyType, blob: &[u8]) -> fmt::Result {
    write!(f, "{key_type} {}", Base64Display::new(blob, &STANDARD))
}

/// The next word after any spaces and tabs, and what follows it.
pub(crate) fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = skip_blanks(text);
    text.split_at(memchr::memchr2(b' ', b'\t', text).unwrap_or(text.len()))
}

/// The text up to its first LF or NUL. OpenSSH reads lines as C strings, so a NUL ends one too.
fn first_line(text: &[u8]) -> &[u8] {
    match memchr::memchr2(b'\n', 0, text) {
        Some(end) => &text[..end],
        None => text,
    }
}

/// The length of the field before the key, as OpenSSH's `sshkey_advance_past_options` finds it.
fn prefix_len(line: &[u8]) -> Result<usize, KeyError> {
    let mut position = 0;
    let mut in_quotes = false;

    loop {
        match line[position..] {
            [] if in_quotes => return Err(KeyError::OpenQuote),
            [] => return Err(KeyError::Incomplete),
            [b' ' | b'\t', ..] if !in_quotes => return Ok(position),
            [b'\\', b'"', ..] => position += 2,
            [b'"', ..] => {
                in_quotes = !in_quotes;
                position += 1;
            }
            _ => position += 1,
        }
    }
}

pub(crate) fn decode_base64(encoded: &[u8]) -> Result<Vec<u8>, KeyError> {
    if let Ok(blob) = STANDARD.decode(encoded) {
        return Ok(blob);
    }

    // OpenSSH's decoder skips white space, so a line with a CR, a vertical tab or a form feed
    // in its key still counts. That is rare, so only a failed attempt pays for the copy.
    let mut stripped = encoded.to_vec();
    stripped.retain(|byte| !b"\r\x0b\x0c".contains(byte));
    STANDARD.decode(stripped).map_err(|_| KeyError::Base64)
}
