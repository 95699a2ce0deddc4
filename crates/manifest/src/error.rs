//! The error type, which says where in a manifest the mistake is.

use std::fmt;
use std::path::{Path, PathBuf};

use safefs::Printable;

/// A mistake in a manifest, displayed as `file:line: field: message`.
///
/// Warnings have this type too.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
pub struct Error {
    path: PathBuf,
    line: usize,
    field: String,
    message: String,
}

impl Error {
    pub(crate) fn new(path: &Path, line: usize, field: &str, message: impl fmt::Display) -> Self {
        Self {
            path: path.to_owned(),
            line,
            field: field.into(),
            message: message.to_string(),
        }
    }

    /// An error that concerns no one field, such as a syntax error.
    pub(crate) fn at_line(path: &Path, line: usize, message: impl fmt::Display) -> Self {
        Self::new(path, line, "", message)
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
