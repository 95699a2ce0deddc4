//! The crate's one error type, and the kinds of failure that a caller can tell apart.

use std::error::Error as StdError;
use std::fmt::{self, Display};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use safefs::Printable;

/// Why a step failed.
///
/// Its message and its remedy are safe to print on a terminal. The message is whole by itself:
/// it includes whatever [`source`](StdError::source) has to say.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    remedy: Option<String>,
    source: Option<Source>,
}

/// The cause of an [`Error`], for a caller to match on.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file or a folder could not be read or written.
    Io,
    /// Something that must exist does not: a project, a bottle, a key or a mount's source.
    NotFound,
    /// A manifest was read, and is invalid.
    InvalidManifest,
    /// The name of an account, a home folder or a container is not allowed.
    InvalidName,
    /// The project uses Compose, or has a path that ssh cannot be given.
    Unsupported,
    /// A file that an earlier run wrote cannot be understood.
    DamagedState,
    /// A file was written by a later release, in a format that this one does not know.
    NewerFormat,
    /// A key cannot be read or generated, or is not the expected one.
    Key,
    /// A file has an owner or a mode that ssh or sshd would not accept.
    Permissions,
    /// A symbolic link or a special file stands where a file of ours belongs.
    UnsafePath,
    /// A feature's metadata cannot be obtained.
    Metadata,
    /// A mount cannot be made as it is declared.
    InvalidMount,
    /// A mount is refused, because it could give a secret away.
    ForbiddenMount,
    /// Every port that a project may be given is taken.
    NoFreePort,
    /// sshd would be reachable from other machines.
    SshdExposed,
    /// The project's container has not been started, or is not running.
    NotStarted,
    /// The container runs, but lacks something that a login needs.
    Container,
    /// A program, such as the container runtime, could not be started.
    CannotRun,
    /// A program ran, and reported a failure.
    ProgramFailed,
}

impl Error {
    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What the user can do about it, where the message does not say.
    pub fn remedy(&self) -> Option<&str> {
        self.remedy.as_deref()
    }

    /// Whether the cause is [`ErrorKind::InvalidManifest`].
    pub fn is_invalid_manifest(&self) -> bool {
        self.kind == ErrorKind::InvalidManifest
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self {
            kind,
            message: printable(message),
            remedy: None,
            source: None,
        }
    }

    /// An error whose message is that of its source.
    pub(crate) fn wrap(kind: ErrorKind, source: impl StdError + Send + Sync + 'static) -> Self {
        Self::new(kind, &source).with_source(source)
    }

    pub(crate) fn with_remedy(mut self, remedy: impl Display) -> Self {
        self.remedy = Some(printable(remedy));
        self
    }

    /// Takes a manifest's `hint` field as the remedy, if it has one.
    pub(crate) fn with_hint(self, hint: Option<&str>) -> Self {
        match hint {
            Some(hint) => self.with_remedy(hint),
            None => self,
        }
    }

    pub(crate) fn with_source(mut self, source: impl StdError + Send + Sync + 'static) -> Self {
        self.source = Some(Arc::new(AssertUnwindSafe(Box::new(source))));
        self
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

/// Sources cannot be compared. The message stands in for them, since it includes their text.
impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.message == other.message && self.remedy == other.remedy
    }
}

impl Eq for Error {}

impl From<manifest::Error> for Error {
    fn from(error: manifest::Error) -> Self {
        Self::wrap(ErrorKind::InvalidManifest, error)
    }
}

impl From<safefs::Error> for Error {
    fn from(error: safefs::Error) -> Self {
        Self::wrap(ErrorKind::Io, error)
    }
}

/// The error underneath, in a form that keeps [`Error`] `Clone` and unwind safe, which an
/// `io::Error` is not. It is never changed, so a panic cannot leave it half updated.
type Source = Arc<AssertUnwindSafe<Box<dyn StdError + Send + Sync>>>;

/// `text` with everything escaped that a terminal would act on.
pub(crate) fn printable(text: impl Display) -> String {
    Printable(text.to_string().as_bytes()).to_string()
}

#[cfg(test)]
mod tests {
    use std::io;
    use std::panic::{RefUnwindSafe, UnwindSafe};
    use std::path::Path;

    use super::*;

    #[test]
    fn it_has_the_traits_that_callers_rely_on() {
        fn check<T: Clone + Eq + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
        check::<Error>();
    }

    #[test]
    fn a_clone_is_equal_and_has_the_same_source() {
        let cause = safefs::Error::reading(Path::new("file"))(io::ErrorKind::NotFound.into());
        let text = cause.to_string();
        let error = Error::from(cause);
        let clone = error.clone();

        assert_eq!(clone, error);
        assert_eq!(clone.kind(), ErrorKind::Io);
        assert_eq!(clone.to_string(), text);
        let source = clone.source().unwrap().downcast_ref::<safefs::Error>();
        assert!(source.unwrap().is_not_found());
    }
}
