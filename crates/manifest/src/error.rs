//! The errors: a mistake at some place in a manifest, and one in a single value.

use std::fmt;
use std::path::{Path, PathBuf};

use safefs::{Printable, TextError};

/// A mistake in a manifest, displayed as `file:line: field: message`.
///
/// Warnings have this type too.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
pub struct Error {
    path: PathBuf,
    line: usize,
    field: String,
    message: String,
    source: Option<TextError>,
}

impl Error {
    pub(crate) fn new(path: &Path, line: usize, field: &str, message: impl fmt::Display) -> Self {
        Self {
            path: path.to_owned(),
            line,
            field: field.into(),
            message: message.to_string(),
            source: None,
        }
    }

    /// An error that concerns no one field, such as a syntax error.
    pub(crate) fn at_line(path: &Path, line: usize, message: impl fmt::Display) -> Self {
        Self::new(path, line, "", message)
    }

    pub(crate) fn undecodable(path: &Path, source: TextError) -> Self {
        Self {
            source: Some(source),
            ..Self::at_line(path, 1, source)
        }
    }

    /// The manifest's path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The field, such as `ssh.config[0].Port`. It is empty for a syntax error.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// What is wrong, without the place.
    ///
    /// It may quote the manifest. Unlike `Display`, this does not escape control characters.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: ", Printable::path(&self.path), self.line)?;
        if !self.field.is_empty() {
            write!(f, "{}: ", Printable(self.field.as_bytes()))?;
        }
        Printable(self.message.as_bytes()).fmt(f)
    }
}

/// Why some text is not a valid label, URL or other single value. It says what was expected.
#[derive(Clone, Debug, Eq, Hash, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(String);

impl ParseError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}
