//! How a command ends: its exit status, and the error if there is one.
//!
//! The statuses are those of the original keyrack, which is part of rhachet, because scripts depend
//! on them. keymat's other programs use 1 and 2 differently.

use std::fmt::Display;

use console::{Failure, Status};
use rack::Fault;

/// The call is wrong, or a file is invalid or does not open.
pub(crate) const FAILED: Status = Status(1);

/// The caller must do something first, such as unlock a key or store it.
pub(crate) const NEEDS_ACTION: Status = Status(2);

/// The result of a command. One that ran to its end may still have a status other than 0.
pub(crate) type Outcome = Result<Status, CommandError>;

/// Why a command stopped early.
///
/// This wraps [`Failure`] so that `?` gives each error one of keyrack's own statuses.
pub(crate) struct CommandError(Failure);

impl CommandError {
    pub(crate) fn new(status: Status, message: impl Display) -> Self {
        Self(Failure::new(message).status(status))
    }

    /// An error that exits with [`FAILED`].
    pub(crate) fn failed(message: impl Display) -> Self {
        Self::new(FAILED, message)
    }

    /// An error that exits with [`NEEDS_ACTION`].
    pub(crate) fn needs_action(message: impl Display) -> Self {
        Self::new(NEEDS_ACTION, message)
    }

    pub(crate) fn into_failure(self) -> Failure {
        self.0
    }
}

impl From<rack::Error> for CommandError {
    fn from(error: rack::Error) -> Self {
        let status = match error.fault() {
            Fault::Precondition => NEEDS_ACTION,
            _ => FAILED,
        };

        Self(Failure {
            message: error.to_string(),
            hint: error.remedy().map(String::from),
            status,
        })
    }
}

impl From<Failure> for CommandError {
    fn from(failure: Failure) -> Self {
        Self(failure.status(FAILED))
    }
}
