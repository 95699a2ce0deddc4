use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::{Limit, Printable, TextError};

/// A file operation that failed, with the path at fault.
#[derive(Debug)]
pub struct Error {
    path: PathBuf,
    kind: ErrorKind,
}

/// The cause of an [`Error`].
#[derive(Debug)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The system refused to read.
    Read(io::Error),
    /// The system refused to write.
    Write(io::Error),
    /// The file is over its size limit.
    TooLarge(Limit),
    /// The bytes are not text in a known encoding.
    Text(TextError),
    /// The path names a folder, a device or the like.
    NotRegular,
    /// Something is already there.
    Exists,
    /// Another process kept the lock for too long.
    Locked,
    /// The group or others have access to a secret. Holds the mode.
    Exposed(u32),
    /// The group or others can write. Holds the mode.
    Writable(u32),
    /// Neither the user nor root is the owner.
    ForeignOwner {
        /// The owner's user id.
        found: u32,
        /// The user id that should own it.
        expected: u32,
    },
}

impl Error {
    /// Blames `path` for `kind`.
    pub fn new(path: &Path, kind: ErrorKind) -> Self {
        Self {
            path: path.to_owned(),
            kind,
        }
    }

    /// The file or folder at fault.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The cause.
    pub fn kind(&self) -> &ErrorKind {
        &self.kind
    }

    /// Whether the file was simply not there.
    pub fn is_not_found(&self) -> bool {
        matches!(&self.kind, ErrorKind::Read(e) if is_absence(e))
    }

    /// Makes a function for `map_err` that blames `path` for a failed read.
    pub fn reading(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::new(path, ErrorKind::Read(error))
    }

    /// Makes a function for `map_err` that blames `path` for a failed write.
    pub fn writing(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::new(path, ErrorKind::Write(error))
    }
}

pub(crate) fn is_absence(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
    )
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = Printable::path(&self.path);
        let word = path.shell_word();
        match &self.kind {
            ErrorKind::Read(error) => write!(f, "cannot read {path}: {error}"),
            ErrorKind::Write(error) => write!(f, "cannot write {path}: {error}"),
            ErrorKind::TooLarge(limit) => write!(f, "{path} is larger than the limit of {limit}"),
            ErrorKind::Text(error) => write!(f, "{path}: {error}"),
            ErrorKind::NotRegular => write!(f, "{path} is not a regular file"),
            ErrorKind::Exists => write!(f, "{path} already exists, and is never overwritten"),
            ErrorKind::Locked => write!(f, "{path} is locked by another process; try again"),
            ErrorKind::Exposed(mode) => {
                write!(
                    f,
                    "{path} is open to other users (mode {mode:04o}); run: chmod 600 {word}"
                )
            }
            ErrorKind::Writable(mode) => write!(
                f,
                "{path} is writable by other users (mode {mode:04o}); run: chmod go-w {word}"
            ),
            ErrorKind::ForeignOwner { found, expected } => write!(
                f,
                "{path} belongs to another user (uid {found}); run: chown {expected} {word}"
            ),
        }
    }
}

impl std::error::Error for Error {}
