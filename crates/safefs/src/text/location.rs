//! Points a user to a line of a file.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::{Encoding, Printable};

/// A line of a file, shown as `path:line`.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Location {
    path: Arc<Path>,
    line: usize,
}

impl Location {
    /// Names line `line`, counted from 1, of `path`.
    pub fn new(path: impl Into<Arc<Path>>, line: usize) -> Self {
        Self {
            path: path.into(),
            line,
        }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line number, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", Printable::path(&self.path), self.line)
    }
}

/// Something about a line that its owner should know, shown as `path:line: text`.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Warning {
    location: Location,
    text: String,
}

impl Warning {
    /// Makes a warning about a line. `text` is not escaped, so it must be safe to print.
    pub fn new(location: Location, text: impl Into<String>) -> Self {
        Self {
            location,
            text: text.into(),
        }
    }

    /// A warning that OpenSSH misreads the file at `path`, if its encoding makes it so.
    pub fn about_encoding(path: &Path, encoding: Encoding) -> Option<Self> {
        let text = encoding.openssh_incompatibility()?;
        Some(Self::new(Location::new(path, 1), text))
    }

    /// The file and line.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// What is wrong.
    pub fn text(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.location, self.text)
    }
}
