//! The error that every operation returns, and the causes that a caller can match on.

use std::error::Error as StdError;
use std::fmt::{self, Display};
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use safefs::Printable;
use vault::SealError;

/// Why an operation failed. Its message and its remedy are safe to print, and hold no secret.
///
/// Match on [`Self::kind`] to tell one cause from another. Where another library reported the
/// failure, [`source`](StdError::source) gives its error. The message already includes what that
/// error says, and two errors that differ only in their sources are equal.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    remedy: Option<String>,
    source: Option<Arc<Source>>,
}

/// A source is only ever read, so a panic cannot leave it half changed.
type Source = AssertUnwindSafe<Box<dyn StdError + Send + Sync>>;

/// The cause of an [`Error`].
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A name, a duration or a value is malformed, or the arguments contradict each other.
    InvalidArgument,
    /// More than one env could be meant.
    AmbiguousEnv,
    /// The vault or the mech is not supported.
    Unsupported,
    /// What was given as a private key or a recipient cannot be used as one.
    InvalidKey,
    /// Another recipient has that label.
    DuplicateRecipient,
    /// No recipient has that label.
    UnknownRecipient,
    /// The store's last recipient cannot be removed.
    LastRecipient,

    /// The owner has no store.
    NoStore,
    /// The working folder is not in a git repository.
    NoRepository,
    /// The repository has no `.agent/keyrack.yml`.
    NoRepoManifest,
    /// No suitable private key was found, or it could not be unlocked or enrolled.
    KeyUnavailable,
    /// A stored recipient is malformed or has been removed, so nothing is encrypted to it.
    UnusableRecipient,
    /// Removing the recipient would leave this machine, or one secret, without a key.
    WouldLockOut,
    /// The vault, or a variable, cannot hold that name or value.
    UnsuitableValue,
    /// The vault refuses the account or the reference.
    VaultRefused,
    /// A file of the store would be over its size limit.
    StoreFull,
    /// Another program, such as 1Password's `op`, could not be started.
    ProgramUnavailable,

    /// A file's contents are invalid.
    InvalidFile,
    /// A later release wrote the file, in a format that this one does not know.
    NewerFormat,
    /// The layout of `keyrack.yml` cannot be edited safely.
    UneditableFile,
    /// An encrypted file did not open: no key fits it, or it is damaged.
    Decryption,

    /// A file could not be read, written or locked.
    Io,
    /// Encryption failed.
    Encryption,
    /// The daemon could not be started or reached, or it refused the request.
    Daemon,
    /// Another program, such as 1Password's `op`, ran and failed.
    ProgramFailed,
}

/// What is to blame for an [`Error`]. Each [`ErrorKind`] belongs to one of these.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Fault {
    /// The request is malformed, or contradicts itself.
    Request,
    /// The request is sound, but the caller must do something else first.
    Precondition,
    /// A file is invalid, or no key opens it.
    Data,
    /// A file, the daemon or another program failed.
    System,
}

impl Error {
    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What is to blame.
    pub fn fault(&self) -> Fault {
        self.kind.fault()
    }

    /// What to do about it, where the message does not say.
    pub fn remedy(&self) -> Option<&str> {
        self.remedy.as_deref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self {
            kind,
            message: Printable(message.to_string().as_bytes()).to_string(),
            remedy: None,
            source: None,
        }
    }

    /// An error that says what `source` says.
    pub(crate) fn wrap(kind: ErrorKind, source: impl StdError + Send + Sync + 'static) -> Self {
        Self::new(kind, &source).with_source(source)
    }

    pub(crate) fn invalid_argument(message: impl Display) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub(crate) fn invalid_key(source: impl StdError + Send + Sync + 'static) -> Self {
        Self::wrap(ErrorKind::InvalidKey, source)
    }

    pub(crate) fn invalid_file(path: &Path, message: impl Display) -> Self {
        Self::new(ErrorKind::InvalidFile, message).in_file(path)
    }

    pub(crate) fn invalid_line(path: &Path, line: usize, message: impl Display) -> Self {
        let path = Printable::path(path);
        Self::new(
            ErrorKind::InvalidFile,
            format_args!("{path}:{line}: {message}"),
        )
    }

    /// Gives only the place of the mistake, and has no source, because serde's message may quote
    /// a secret.
    pub(crate) fn invalid_json(path: &Path, error: &serde_json::Error) -> Self {
        let line = error.line();
        let column = error.column();
        Self::invalid_file(
            path,
            format_args!("not the expected JSON at line {line}, column {column}"),
        )
    }

    /// Puts the file's path in front of the message.
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.message = format!("{}: {}", Printable::path(path), self.message);
        self
    }

    pub(crate) fn with_remedy(mut self, remedy: impl Display) -> Self {
        self.remedy = Some(remedy.to_string());
        self
    }

    pub(crate) fn with_source(mut self, source: impl StdError + Send + Sync + 'static) -> Self {
        self.source = Some(Arc::new(AssertUnwindSafe(Box::new(source))));
        self
    }
}

impl ErrorKind {
    /// `keyrack` takes its exit status from the fault, so a kind must stay in its group.
    fn fault(self) -> Fault {
        match self {
            Self::InvalidArgument
            | Self::AmbiguousEnv
            | Self::Unsupported
            | Self::InvalidKey
            | Self::DuplicateRecipient
            | Self::UnknownRecipient
            | Self::LastRecipient => Fault::Request,

            Self::NoStore
            | Self::NoRepository
            | Self::NoRepoManifest
            | Self::KeyUnavailable
            | Self::UnusableRecipient
            | Self::WouldLockOut
            | Self::UnsuitableValue
            | Self::VaultRefused
            | Self::StoreFull
            | Self::ProgramUnavailable => Fault::Precondition,

            Self::InvalidFile | Self::NewerFormat | Self::UneditableFile | Self::Decryption => {
                Fault::Data
            }

            Self::Io | Self::Encryption | Self::Daemon | Self::ProgramFailed => Fault::System,
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        let AssertUnwindSafe(source) = self.source.as_deref()?;
        Some(source.as_ref())
    }
}

impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.message == other.message && self.remedy == other.remedy
    }
}

impl Eq for Error {}

impl From<safefs::Error> for Error {
    fn from(error: safefs::Error) -> Self {
        Self::wrap(ErrorKind::Io, error)
    }
}

impl From<SealError> for Error {
    fn from(error: SealError) -> Self {
        match error {
            SealError::Failed(_) => Self::wrap(ErrorKind::Encryption, error),
            _ => Self::invalid_key(error),
        }
    }
}
