//! What an audit reports: a problem, where it is, and how to put it right.

use std::fmt::{self, Display};
use std::path::PathBuf;

use safefs::Printable;

/// One thing that is wrong. Its texts are safe to print.
#[derive(Clone, Debug, Eq, PartialEq)]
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
}

/// The kind of a [`Finding`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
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
