//! Keys as people get them: a `.pub` file, the output of ssh-keyscan, or a list of several.

use std::fmt;
use std::path::Path;

use safefs::file::Input;
use safefs::text::{Location, Text};

use crate::key_line::{decode_base64, split_word};
use crate::public_file::{Record, is_private_key, records};
use crate::wire::Reader;
use crate::{KeyError, KeyLine, KeyType, PublicFileError};

/// Reads all the keys and certificates that someone hands over, in their order.
///
/// The input may mix `.pub` lines, RFC 4716 blocks, authorized_keys lines, and known_hosts lines
/// such as ssh-keyscan prints. Blank lines and `#` comments are skipped. Any other line is an
/// error, and so is an input without a key, so the result is never empty or partial.
pub fn read_keys(input: &Input) -> Result<Vec<ListedKey>, PublicFileError> {
    // The file is read as a secret, because people often name the private key by mistake.
    parse_text(&input.read_secret_text()?, input.path())
}

/// Like [`read_keys`], for a file's bytes. Errors call them `name`.
///
/// ```
/// let scan = "# example.org:22 SSH-2.0-OpenSSH_9.2\n\
///     example.org ssh-ed25519 \
///     AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB\n";
///
/// let keys = keymat::parse_keys(scan.as_bytes(), "the scan")?;
/// assert_eq!(keys[0].prefix, b"example.org");
/// assert_eq!(keys[0].location.line(), 2);
/// # Ok::<(), keymat::PublicFileError>(())
/// ```
pub fn parse_keys(bytes: &[u8], name: impl AsRef<Path>) -> Result<Vec<ListedKey>, PublicFileError> {
    let name = name.as_ref();
    let text = Text::decode(bytes.to_vec())
        .map_err(|error| safefs::Error::new(name, safefs::ErrorKind::Text(error)))?;

    parse_text(&text.into_secret(), name)
}

/// A key from a list, with whatever stood before it on its line.
///
/// Look at `marker` and `prefix` before you trust the key. They may say that it is revoked, that
/// it is another host's, or that it is restricted.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct ListedKey {
    /// Where the key starts.
    pub location: Location,
    /// The marker that the line starts with.
    pub marker: Option<Marker>,
    /// The field before the key as it was written, or nothing.
    ///
    /// It holds host names in a known_hosts line, and options in an authorized_keys line. The
    /// text does not tell which: `restrict` could be either.
    pub prefix: Vec<u8>,
    /// The key or certificate, and its comment.
    pub key: KeyLine,
}

/// A word at the start of a line that changes what its key means.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Marker {
    /// `@cert-authority`: the key signs certificates.
    CertAuthority,
    /// `@revoked`: the key must never be accepted.
    Revoked,
}

impl fmt::Display for Marker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CertAuthority => "@cert-authority",
            Self::Revoked => "@revoked",
        })
    }
}

fn parse_text(text: &[u8], name: &Path) -> Result<Vec<ListedKey>, PublicFileError> {
    if is_private_key(text) {
        return Err(PublicFileError::Private(name.to_owned()));
    }

    let mut keys = Vec::new();
    for (number, record) in records(text) {
        let location = Location::new(name, number);
        match parse_record(record, &location) {
            Ok(key) => keys.push(key),
            Err(error) => return Err(PublicFileError::Key { location, error }),
        }
    }

    if keys.is_empty() {
        return Err(PublicFileError::Empty(name.to_owned()));
    }
    Ok(keys)
}

fn parse_record(record: Record<'_>, location: &Location) -> Result<ListedKey, KeyError> {
    let line = match record {
        Record::Line(line) => line,
        Record::Block(key) => {
            return Ok(ListedKey {
                location: location.clone(),
                marker: None,
                prefix: Vec::new(),
                key: key?,
            });
        }
    };

    // Joining two files can leave the byte-order mark of the second at the start of a line.
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    let (marker, rest) = split_marker(line)?;
    let (prefix, key) = KeyLine::parse_prefixed(rest)?;
    if prefix.starts_with(b"@") {
        return Err(KeyError::UnknownMarker);
    }
    if holds_key(key.comment.as_bytes()) {
        return Err(KeyError::RunTogether);
    }

    Ok(ListedKey {
        location: location.clone(),
        marker,
        prefix: prefix.to_vec(),
        key,
    })
}

fn split_marker(line: &[u8]) -> Result<(Option<Marker>, &[u8]), KeyError> {
    match split_word(line) {
        (b"@cert-authority", rest) => Ok((Some(Marker::CertAuthority), rest)),
        (b"@revoked", rest) => Ok((Some(Marker::Revoked), rest)),
        ([b'@', ..], _) => Err(KeyError::UnknownMarker),
        _ => Ok((None, line)),
    }
}

/// Whether a comment holds a key, as it does when a file without a final newline is joined to
/// another. The second key's type may then be glued to the word before it, so it is not sought.
fn holds_key(comment: &[u8]) -> bool {
    comment
        .split(u8::is_ascii_whitespace)
        .filter_map(|word| decode_base64(word).ok())
        .any(|blob| KeyType::read(&mut Reader::new(&blob)).is_ok())
}
