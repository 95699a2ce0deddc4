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

    let mut keys = parse_keys(&text, KeyLine::parse);
    if keys.len() != 1 {
        return Err(PublicFileError::Count {
            path: path.to_owned(),
            count: keys.len(),
        });
    }

    let (line, key) = keys.remove(0);
    key.map_err(|error| PublicFileError::Key {
        location: Location::new(path, line),
        error,
    })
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

    let is_marked: Vec<bool> = lines(&text).map(|line| has_marker(line.content)).collect();
    let listing = parse_keys(&text, parse_trust_line)
        .into_iter()
        .filter(|(line, _)| !is_marked[line - 1])
        .map(|(line, key)| (line, key.map(&map)))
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

/// Parses each RFC 4716 block in `text`, and gives every other line to `parse_line`.
fn parse_keys(text: &[u8], parse_line: fn(&[u8]) -> Result<KeyLine, KeyError>) -> Listing<KeyLine> {
    let mut keys = Vec::new();
    let mut remaining = lines(text);

    while let Some(line) = remaining.next() {
        let content = line.content.trim_ascii();
        if content == rfc4716::BEGIN {
            let block = remaining.by_ref().map(|line| line.content.trim_ascii());
            keys.push((line.number, rfc4716::parse(block)));
        } else if !is_blank_or_comment(content) {
            keys.push((line.number, parse_line(content)));
        }
    }

    keys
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

fn is_private_key(text: &[u8]) -> bool {
    text.trim_ascii_start().starts_with(PUTTY_PREFIX)
        || lines(text).any(|line| begins_private_key(line.content.trim_ascii()))
}

fn begins_private_key(line: &[u8]) -> bool {
    line.starts_with(b"-----BEGIN ") && memmem::find(line, b"PRIVATE KEY-----").is_some()
}

/// How a PuTTY private key of any version starts.
pub(crate) const PUTTY_PREFIX: &[u8] = b"PuTTY-User-Key-File-";
