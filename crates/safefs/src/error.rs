//! The error of every file operation in this crate.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::file::{Limit, Remedy};
use crate::text::{Printable, TextError};

/// A file operation that failed, with the path at fault.
#[derive(Debug)]
pub struct Error {
    path: PathBuf,
    kind: ErrorKind,
    remedy: Option<Box<Remedy>>,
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
    /// Something is already at the path that was to be created.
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
    /// Root was to write through a link that a user could have planted, and the link leads to
    /// something that is not theirs. Holds that user's id.
    ForeignLink(u32),
    /// The system has no Unix owners and modes, so it is not known who can change the file.
    NotChecked,
    /// The account that a file is for cannot read it, or pass through a folder on the way to it.
    /// Holds that account's id.
    Inaccessible(u32),
}

impl Error {
    /// Makes an error about the file or folder at `path`.
    pub fn new(path: &Path, kind: ErrorKind) -> Self {
        Self::in_check(path, kind, path, None)
    }

    /// The file or folder at fault.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The cause.
    pub fn kind(&self) -> &ErrorKind {
        &self.kind
    }

    /// The cause, taken out of the error.
    pub fn into_kind(self) -> ErrorKind {
        self.kind
    }

    /// How to put an unsafe owner or mode right. It is safe to follow as root.
    pub fn remedy(&self) -> Option<&Remedy> {
        self.remedy.as_deref()
    }

    /// Whether the file was simply not there.
    pub fn is_not_found(&self) -> bool {
        matches!(&self.kind, ErrorKind::Read(error) if is_absence(error))
    }

    /// Makes a function for `map_err` that reports a failure to read `path`.
    pub fn reading(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::new(path, ErrorKind::Read(error))
    }

    /// Makes a function for `map_err` that reports a failure to write `path`.
    pub fn writing(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::new(path, ErrorKind::Write(error))
    }

    /// An error about `path`, found in checking the file `checked` for a user with this home.
    pub(crate) fn in_check(
        path: &Path,
        kind: ErrorKind,
        checked: &Path,
        home: Option<&Path>,
    ) -> Self {
        Self {
            path: path.to_owned(),
            remedy: Remedy::of(&kind, path, checked, home).map(Box::new),
            kind,
        }
    }

    /// Makes [`Self::is_not_found`] true of a failure to open a missing file for writing.
    pub(crate) fn with_absence_as_read(mut self) -> Self {
        self.kind = match self.kind {
            ErrorKind::Write(error) if error.kind() == io::ErrorKind::NotFound => {
                ErrorKind::Read(error)
            }
            kind => kind,
        };
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = Printable::path(&self.path);

        match &self.kind {
            ErrorKind::Read(error) => write!(f, "cannot read {path}: {error}"),
            ErrorKind::Write(error) => write!(f, "cannot write {path}: {error}"),
            ErrorKind::TooLarge(limit) => write!(f, "{path} is larger than the limit of {limit}"),
            ErrorKind::Text(error) => write!(f, "{path}: {error}"),
            ErrorKind::NotRegular => write!(f, "{path} is not a regular file"),
            ErrorKind::Exists => write!(f, "{path} already exists, and is never overwritten"),
            ErrorKind::Locked => write!(f, "{path} is locked by another process; try again"),
            ErrorKind::Exposed(mode) => {
                write!(f, "{path} is open to other users (mode {mode:04o})")
            }
            ErrorKind::Writable(mode) => {
                write!(f, "{path} is writable by other users (mode {mode:04o})")
            }
            ErrorKind::ForeignOwner { found, .. } => {
                write!(f, "{path} belongs to another user (uid {found})")
            }
            ErrorKind::ForeignLink(uid) => write!(
                f,
                "{path} leads through a link that another user (uid {uid}) controls, to something \
                 that is not theirs; if you mean to change that, give its real path"
            ),
            ErrorKind::Inaccessible(uid) => write!(
                f,
                "the account (uid {uid}) cannot read {path}; check its owner and mode"
            ),
            ErrorKind::NotChecked => write!(
                f,
                "who can change {path} was not checked, since this system has no Unix permissions"
            ),
        }?;

        match self.remedy() {
            Some(Remedy::Command(command)) => write!(f, "; run: {command}"),
            Some(Remedy::Advice(advice)) => write!(f, "; {advice}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match &self.kind {
            ErrorKind::Read(error) | ErrorKind::Write(error) => Some(error),
            ErrorKind::Text(error) => Some(error),
            _ => None,
        }
    }
}

/// Whether `error` means that nothing is at a path.
///
/// That includes a path that leads through a regular file, as `notes/a` does if `notes` is one.
pub(crate) fn is_absence(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
    )
}
