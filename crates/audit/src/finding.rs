//! What an audit reports: a problem, where it is, and how to put it right.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use safefs::Printable;

/// One thing that is wrong. Its texts are safe to print.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// The file or folder.
    pub path: PathBuf,
    /// The line's number, or `None` if the finding is about the whole file.
    pub line: Option<usize>,
    /// The kind of problem.
    pub kind: Kind,
    /// What is wrong.
    pub problem: String,
    /// How to put it right.
    pub remedy: String,
    /// The shell command that `remedy` ends with, if it has one. It is safe to run as root.
    ///
    /// Deleting a line renumbers those below it, so all the lines of one file are deleted by a
    /// single command. It comes with the last finding that it clears.
    pub command: Option<String>,
}

impl Finding {
    pub(crate) fn new(
        path: &Path,
        line: Option<usize>,
        kind: Kind,
        problem: impl Display,
        remedy: impl Display,
    ) -> Self {
        Self {
            path: path.to_owned(),
            line,
            kind,
            problem: problem.to_string(),
            remedy: remedy.to_string(),
            command: None,
        }
    }

    pub(crate) fn with_command(mut self, command: &str) -> Self {
        self.command = Some(command.to_owned());
        self
    }
}

/// The kind of a [`Finding`].
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// OpenSSH ignores the line or the file.
    Ignored,
    /// Others can read a secret, or write to a file that is trusted.
    Mode,
    /// Another user owns the file or folder.
    Owner,
    /// The key is a short RSA key, or a DSA key.
    Weak,
    /// A line or a file repeats a key, to no effect.
    Duplicate,
    /// A line or a certificate has expired.
    Expired,
    /// A `.pub` file does not match the private key beside it, or holds a private key.
    Mismatch,
    /// One line revokes a key that another admits.
    Conflict,
    /// The file could not be examined.
    Unreadable,
}

impl Kind {
    /// The kind's name, as one lowercase word. Scripts can rely on it not to change.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ignored => "ignored",
            Self::Mode => "mode",
            Self::Owner => "owner",
            Self::Weak => "weak",
            Self::Duplicate => "duplicate",
            Self::Expired => "expired",
            Self::Mismatch => "mismatch",
            Self::Conflict => "conflict",
            Self::Unreadable => "unreadable",
        }
    }
}

/// Writes the kind's [name](Kind::name).
impl Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Writes two lines: the problem, then the remedy.
impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable::path(&self.path).fmt(f)?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        writeln!(f, ": {}: {}", self.kind.name(), self.problem)?;

        write!(f, "    remedy: {}", self.remedy)
    }
}
