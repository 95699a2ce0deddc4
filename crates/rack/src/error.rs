use std::fmt::Display;
use std::path::Path;

use safefs::Printable;

/// Why a command failed. Its texts are safe to print, and hold no secret.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    fault: Fault,
    message: String,
    remedy: Option<String>,
}

/// What is to blame for an [`Error`].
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
    /// What is to blame.
    pub fn fault(&self) -> Fault {
        self.fault
    }

    /// What to do, where the message does not say.
    pub fn remedy(&self) -> Option<&str> {
        self.remedy.as_deref()
    }

    pub(crate) fn request(message: impl Display) -> Self {
        Self::new(Fault::Request, message)
    }

    pub(crate) fn precondition(message: impl Display) -> Self {
        Self::new(Fault::Precondition, message)
    }

    pub(crate) fn system(message: impl Display) -> Self {
        Self::new(Fault::System, message)
    }

    pub(crate) fn data(path: &Path, message: impl Display) -> Self {
        Self::new(
            Fault::Data,
            format_args!("{}: {message}", Printable::path(path)),
        )
    }

    pub(crate) fn data_at(path: &Path, line: usize, message: impl Display) -> Self {
        Self::new(
            Fault::Data,
            format_args!("{}:{line}: {message}", Printable::path(path)),
        )
    }

    /// serde's own message may quote a value, so only the place is given.
    pub(crate) fn json(path: &Path, error: &serde_json::Error) -> Self {
        Self::data(
            path,
            format_args!(
                "not the expected JSON at line {}, column {}",
                error.line(),
                error.column()
            ),
        )
    }

    pub(crate) fn remedied_by(self, remedy: impl Display) -> Self {
        Self {
            remedy: Some(remedy.to_string()),
            ..self
        }
    }

    fn new(fault: Fault, message: impl Display) -> Self {
        Self {
            fault,
            message: Printable(message.to_string().as_bytes()).to_string(),
            remedy: None,
        }
    }
}

impl From<safefs::Error> for Error {
    fn from(error: safefs::Error) -> Self {
        Self::system(error)
    }
}

impl From<vault::SealError> for Error {
    fn from(error: vault::SealError) -> Self {
        match error {
            vault::SealError::Failed(_) => Self::system(error),
            _ => Self::request(error),
        }
    }
}
