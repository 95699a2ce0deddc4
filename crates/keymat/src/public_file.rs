//! Files of public keys: `.pub`, RFC 4716, and the keys inside trust files.

use std::path::{Path, PathBuf};

use memchr::memmem;
use safefs::file::{Input, Limit};
use safefs::text::{Location, Printable, is_blank_or_comment, lines};
use zeroize::Zeroizing;

use crate::{KeyError, KeyLine, rfc4716};

/// Reads the one key or certificate in a `.pub` or RFC 4716 file.
pub fn read_public_key(path: &Path) -> Result<KeyLine, PublicFileError> {
    // The file is read as a secret, because people often name the private key by mistake.
    let text = Input::open(path, Limit::KEY_FILE)?.read_secret_text()?;
    if is_private_key(&text) {
        return Err(PublicFileError::Private(path.to_owned()));
    }

    let mut keys: Vec<_> = records(&text).collect();
    if keys.len() != 1 {
        return Err(PublicFileError::Count {
            path: path.to_owned(),
            count: keys.len(),
        });
    }

    let (line, record) = keys.remove(0);
    record
        .parse(KeyLine::parse)
        .map_err(|error| PublicFileError::Key {
            location: Location::new(path, line),
            error,
        })
}

impl KeyLine {
    /// Like [`read_public_key`], for anything that names a path.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, PublicFileError> {
        read_public_key(path.as_ref())
    }
}

/// Passes each key of a `.pub`, RFC 4716, authorized_keys or known_hosts file through `map`.
///
/// As in `ssh-keygen -l`, a line's hosts or options stand in for a missing comment, and lines
/// with a marker such as `@revoked` are left out. A large file is read on several cores.
pub fn list_keys<T: Send>(
    input: &Input,
    map: impl Fn(KeyLine) -> T + Sync,
) -> Result<Keys<T>, safefs::Error> {
    // A file that is too large to be a key file is a trust file, with one key on each line.
    if let Some(size) = input.size()
        && size > Limit::KEY_FILE.bytes()
    {
        return scan_trust_file(input, map).map(Keys::Public);
    }

    let text = input.read_secret_text()?;
    if is_private_key(&text) {
        return Ok(Keys::Private(text));
    }

    let listing = records(&text)
        .filter(|(_, record)| !matches!(record, Record::Line(line) if has_marker(line)))
        .map(|(line, record)| (line, record.parse(parse_trust_line).map(&map)))
        .collect();

    Ok(Keys::Public(listing))
}

/// What [`list_keys`] found in a file.
#[derive(Debug)]
pub enum Keys<T> {
    /// The file's public keys, and an error for each line that is not one.
    Public(Listing<T>),
    /// A private key. Holds the file's text, for `KeyFile::parse`.
    Private(Zeroizing<Vec<u8>>),
}

/// For each key in a file, the number of its first line, and the key or what is wrong with it.
pub type Listing<T> = Vec<(usize, Result<T, KeyError>)>;

/// Why a file did not give one public key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PublicFileError {
    /// The file could not be read.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The key in it is bad.
    #[error("{location}: {error}")]
    Key {
        /// Where the key starts.
        location: Location,
        /// What is wrong with it.
        #[source]
        error: KeyError,
    },
    /// The file holds a private key.
    #[error("{} is a private key; give its public half, the .pub file", Printable::path(.0))]
    Private(PathBuf),
    /// The file holds no key, or several.
    #[error("{} holds {count} keys; expected exactly one", Printable::path(path))]
    Count {
        /// The file.
        path: PathBuf,
        /// How many it holds.
        count: usize,
    },
    /// The file holds no key, where any number would do.
    #[error("{} holds no key", Printable::path(.0))]
    Empty(PathBuf),
}

fn scan_trust_file<T: Send>(
    input: &Input,
    map: impl Fn(KeyLine) -> T + Sync,
) -> Result<Listing<T>, safefs::Error> {
    let scan = input.scan(|line| {
        if is_blank_or_comment(line) || has_marker(line) {
            return None;
        }
        Some(parse_trust_line(line).map(&map))
    })?;

    Ok(scan.picked)
}

/// A part of a file that should hold one key.
pub(crate) enum Record<'a> {
    /// A line that is not blank or a comment, trimmed.
    Line(&'a [u8]),
    /// What an RFC 4716 block held.
    Block(Result<KeyLine, KeyError>),
}

impl Record<'_> {
    fn parse(
        self,
        parse_line: fn(&[u8]) -> Result<KeyLine, KeyError>,
    ) -> Result<KeyLine, KeyError> {
        match self {
            Self::Line(line) => parse_line(line),
            Self::Block(key) => key,
        }
    }
}

/// Splits a text into its records, each after the number of its first line.
pub(crate) fn records(text: &[u8]) -> impl Iterator<Item = (usize, Record<'_>)> {
    let mut remaining = lines(text);

    std::iter::from_fn(move || {
        let line = remaining.find(|line| !is_blank_or_comment(line.content))?;
        let content = line.content.trim_ascii();
        if content != rfc4716::BEGIN {
            return Some((line.number, Record::Line(content)));
        }

        let block = remaining.by_ref().map(|line| line.content.trim_ascii());
        Some((line.number, Record::Block(rfc4716::parse(block))))
    })
}

/// Parses a line that may have hosts or options before its key. They replace a missing comment.
fn parse_trust_line(line: &[u8]) -> Result<KeyLine, KeyError> {
    let (prefix, mut key_line) = KeyLine::parse_prefixed(line)?;
    if matches!(key_line.comment.as_bytes(), [] | [b'#', ..]) {
        key_line.comment = prefix.into();
    }

    Ok(key_line)
}

fn has_marker(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"@")
}

pub(crate) fn is_private_key(text: &[u8]) -> bool {
    text.trim_ascii_start().starts_with(PUTTY_PREFIX)
        || lines(text).any(|line| begins_private_key(line.content.trim_ascii()))
}

fn begins_private_key(line: &[u8]) -> bool {
    line.starts_with(b"-----BEGIN ") && memmem::find(line, b"PRIVATE KEY-----").is_some()
}

/// How a PuTTY private key of any version starts.
pub(crate) const PUTTY_PREFIX: &[u8] = b"PuTTY-User-Key-File-";
