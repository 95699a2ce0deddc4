//! How a program ends: its exit status, and its message if it failed.

use std::fmt::Display;
use std::process::ExitCode;

/// A program's exit status. The three usual ones mean what they do for `grep` and `diff`.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Status(pub u8);

impl Status {
    /// The command succeeded, or the answer to its question is yes.
    pub const YES: Self = Self(0);
    /// The answer is no, or the request was refused.
    pub const NO: Self = Self(1);
    /// There is no answer, because the arguments are wrong or the input cannot be read.
    pub const TROUBLE: Self = Self(2);

    /// [`Self::YES`] if `answer` is true, and otherwise [`Self::NO`].
    pub fn of(answer: bool) -> Self {
        if answer { Self::YES } else { Self::NO }
    }
}

/// The message and exit status of a program that cannot go on.
///
/// Any error converts into this, so `?` works on all of them.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Failure {
    /// What went wrong. It is printed after `error: `.
    pub message: String,
    /// What the user can do about it. It is printed after `hint: `.
    pub hint: Option<String>,
    /// The exit status, which is [`Status::TROUBLE`] by default.
    pub status: Status,
}

impl Failure {
    /// Creates a failure with no hint and the default exit status.
    pub fn new(message: impl Display) -> Self {
        Self {
            message: message.to_string(),
            hint: None,
            status: Status::TROUBLE,
        }
    }

    /// Adds advice on what the user can do about it.
    #[must_use]
    pub fn hint(self, hint: impl Display) -> Self {
        Self {
            hint: Some(hint.to_string()),
            ..self
        }
    }

    /// Changes the exit status.
    #[must_use]
    pub fn status(self, status: Status) -> Self {
        Self { status, ..self }
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::new(error)
    }
}

/// Turns a program's outcome into the value that `main` returns.
///
/// It restores the terminal's mode, and prints any failure on stderr.
pub fn conclude(outcome: Result<Status, Failure>) -> ExitCode {
    crate::restore_terminal();

    let Status(code) = match outcome {
        Ok(status) => status,
        Err(failure) => {
            crate::say(format_args!("error: {}", failure.message));
            if let Some(hint) = &failure.hint {
                crate::say(format_args!("hint: {hint}"));
            }
            failure.status
        }
    };
    ExitCode::from(code)
}
