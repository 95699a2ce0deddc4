use std::fmt::Display;
use std::process::ExitCode;

/// A program's exit status.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Status(pub u8);

impl Status {
    /// Yes, or done.
    pub const YES: Self = Self(0);
    /// No.
    pub const NO: Self = Self(1);
    /// A wrong call, or input that cannot be read.
    pub const TROUBLE: Self = Self(2);

    /// [`Self::YES`] or [`Self::NO`].
    pub fn of(answer: bool) -> Self {
        if answer { Self::YES } else { Self::NO }
    }
}

/// What a program says, and exits with, when it cannot go on. Any error converts into it.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Failure {
    /// The cause.
    pub message: String,
    /// What to do about it, where the message does not say.
    pub hint: Option<String>,
    /// [`Status::TROUBLE`], unless changed.
    pub status: Status,
}

impl Failure {
    /// Fails with `message`.
    pub fn new(message: impl Display) -> Self {
        Self {
            message: message.to_string(),
            hint: None,
            status: Status::TROUBLE,
        }
    }

    /// Adds what to do about it.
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

/// Ends `main`: words a failure on stderr, and gives the exit status.
pub fn conclude(outcome: Result<Status, Failure>) -> ExitCode {
    crate::restore_terminal();
    let status = outcome.unwrap_or_else(|failure| {
        crate::say(format_args!("error: {}", failure.message));
        failure
            .hint
            .inspect(|hint| crate::say(format_args!("hint: {hint}")));
        failure.status
    });
    status.0.into()
}
