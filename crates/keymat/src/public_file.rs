//! Reads a `.pub` or RFC 4716 file, and splits any file of public keys into its records.

use std::path::{Path, PathBuf};

use memchr::memmem;
use safefs::file::{Input, Limit};
use safefs::text::{Location, Printable, is_blank_or_comment, lines};

use crate::{KeyError, KeyLine, rfc4716};

/// Reads the one key or certificate in a `.pub` or RFC 4716 file.
pub fn read_public_key(path: &Path) -> Result<KeyLine, PublicFileError> {
    // The file is read as a secret, because people often name the private key by mistake.
    let text = Input::open(path, Limit::KEY_FILE)?.read_secret_text()?;
    if is_private_key(&text) {
        return Err(PublicFileError::Private(path.to_owned()));
    }

    let mut keys = records(&text);
    let (Some((line, record)), None) = (keys.next(), keys.next()) else {
        return Err(PublicFileError::Count {
            path: path.to_owned(),
            count: records(&text).count(),
        });
    };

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

/// A part of a file that should hold one key.
pub(crate) enum Record<'a> {
    /// A line that is not blank or a comment, trimmed.
    Line(&'a [u8]),
    /// What an RFC 4716 block held.
    Block(Result<KeyLine, KeyError>),
}

impl Record<'_> {
    pub(crate) fn parse(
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

        let block = remaining.by_ref().map(|line| line.content);
        let key = rfc4716::parse(line.content, block);
        Some((line.number, Record::Block(key)))
    })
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
