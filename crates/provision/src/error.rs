use std::fmt::Display;

use safefs::Printable;

/// Why a step failed. Its texts are safe to print.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    message: String,
    remedy: Option<String>,
    invalid: bool,
}

impl Error {
    /// What to do, where the message does not say.
    pub fn remedy(&self) -> Option<&str> {
        self.remedy.as_deref()
    }

    /// Whether a manifest was read, and is invalid.
    pub fn is_invalid_manifest(&self) -> bool {
        self.invalid
    }

    pub(crate) fn new(message: impl Display) -> Self {
        Self {
            message: printable(message),
            remedy: None,
            invalid: false,
        }
    }

    pub(crate) fn remedied_by(self, remedy: impl Display) -> Self {
        Self {
            remedy: Some(printable(remedy)),
            ..self
        }
    }
}

pub(crate) fn printable(text: impl Display) -> String {
    Printable(text.to_string().as_bytes()).to_string()
}

impl From<manifest::Error> for Error {
    fn from(error: manifest::Error) -> Self {
        Self {
            invalid: true,
            ..Self::new(error)
        }
    }
}

impl From<safefs::Error> for Error {
    fn from(error: safefs::Error) -> Self {
        Self::new(error)
    }
}
