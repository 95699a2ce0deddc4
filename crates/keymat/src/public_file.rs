//! Files of public keys: `.pub`, RFC 4716, and the keys inside trust files.

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use memchr::memmem;
use safefs::{Input, Limit, Printable};

use crate::{Comment, Credential, KeyError, KeyLine};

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
        location: safefs::Location,
        /// What is wrong with it.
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

/// Each key's first line, and the key or what is wrong with it.
pub type Listing<T> = Vec<(usize, Result<T, KeyError>)>;

/// Reads the one key or certificate in a `.pub` or RFC 4716 file.
pub fn read_public_key(path: &Path) -> Result<KeyLine, PublicFileError> {
    let text = Input::open(path, Limit::KEY_FILE)?.read_secret_text()?;
    if is_private(&text) {
        return Err(PublicFileError::Private(path.to_owned()));
    }
    match <[_; 1]>::try_from(parse_text(&text, KeyLine::parse)) {
        Ok([(line, key)]) => key.map_err(|error| PublicFileError::Key {
            location: safefs::Location::new(path, line),
            error,
        }),
        Err(keys) => Err(PublicFileError::Count {
            path: path.to_owned(),
            count: keys.len(),
        }),
    }
}

/// What [`list_keys`] found in a file.
#[derive(Debug)]
pub enum Keys<T> {
    /// Public keys, or lines that should have been.
    Public(Listing<T>),
    /// A private key. Holds the file's text, for `KeyFile::parse`.
    Private(zeroize::Zeroizing<Vec<u8>>),
}

/// Passes each key of a `.pub`, RFC 4716, authorized_keys or known_hosts file through `map`.
///
/// As in `ssh-keygen -l`, a line's hosts or options stand in for a missing
/// comment, and lines with a marker are left out. A large file uses several cores.
pub fn list_keys<T: Send>(
    input: &Input,
    map: impl Fn(KeyLine) -> T + Sync,
) -> Result<Keys<T>, safefs::Error> {
    let is_marked = |line: &[u8]| line.trim_ascii_start().starts_with(b"@");
    if input
        .size()
        .is_some_and(|size| size > Limit::KEY_FILE.bytes())
    {
        let wanted = |line: &[u8]| !safefs::is_blank_or_comment(line) && !is_marked(line);
        let scan = input.scan(|line| wanted(line).then(|| parse_any(line).map(&map)))?;
        return Ok(Keys::Public(scan.picked));
    }
    let text = input.read_secret_text()?;
    if is_private(&text) {
        return Ok(Keys::Private(text));
    }
    let marked: Vec<bool> = safefs::lines(&text)
        .map(|line| is_marked(line.content))
        .collect();
    let keys = parse_text(&text, parse_any)
        .into_iter()
        .filter(|(line, _)| !marked[line - 1]);
    Ok(Keys::Public(
        keys.map(|(line, key)| (line, key.map(&map))).collect(),
    ))
}

fn is_private(text: &[u8]) -> bool {
    text.trim_ascii_start().starts_with(b"PuTTY-User-Key-File-")
        || safefs::lines(text)
            .map(|line| line.content.trim_ascii())
            .any(|line| {
                line.starts_with(b"-----BEGIN ")
                    && memmem::find(line, b"PRIVATE KEY-----").is_some()
            })
}

fn parse_text(text: &[u8], parse: fn(&[u8]) -> Result<KeyLine, KeyError>) -> Listing<KeyLine> {
    let mut keys = Vec::new();
    let mut lines = safefs::lines(text).map(|line| (line.number, line.content.trim_ascii()));
    while let Some((number, line)) = lines.next() {
        if line == RFC4716_BEGIN {
            keys.push((
                number,
                parse_rfc4716(&mut lines.by_ref().map(|(_, line)| line)),
            ));
        } else if !safefs::is_blank_or_comment(line) {
            keys.push((number, parse(line)));
        }
    }
    keys
}

/// A key line that may have hosts or options before it.
fn parse_any(line: &[u8]) -> Result<KeyLine, KeyError> {
    let (prefix, mut key) = KeyLine::parse_prefixed(line)?;
    if matches!(key.comment.as_bytes(), [] | [b'#', ..]) {
        key.comment = prefix.into();
    }
    Ok(key)
}

/// Reads from after the `BEGIN` line through the `END` line.
fn parse_rfc4716<'a>(lines: &mut impl Iterator<Item = &'a [u8]>) -> Result<KeyLine, KeyError> {
    let mut comment = Comment::default();
    let mut encoded = Vec::new();
    loop {
        let line = lines.next().ok_or(KeyError::Malformed)?;
        if line == RFC4716_END {
            let blob = STANDARD.decode(encoded).map_err(|_| KeyError::Base64)?;
            return Ok(KeyLine::new(Credential::from_bytes(&blob)?, comment));
        }
        let Some((name, value)) = memchr::memchr(b':', line).map(|at| line.split_at(at + 1)) else {
            encoded.extend_from_slice(line);
            continue;
        };
        let mut value = value.to_vec();
        while value.pop_if(|byte| *byte == b'\\').is_some() {
            value.extend_from_slice(lines.next().ok_or(KeyError::Malformed)?);
        }
        if name.eq_ignore_ascii_case(b"Comment:") {
            comment = match value.trim_ascii() {
                [b'"', quoted @ .., b'"'] | quoted => quoted.into(),
            };
        }
    }
}

pub(crate) const RFC4716_BEGIN: &[u8] = b"---- BEGIN SSH2 PUBLIC KEY ----";
const RFC4716_END: &[u8] = b"---- END SSH2 PUBLIC KEY ----";
