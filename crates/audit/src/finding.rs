use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use keymat::{KeyError, PublicKey};
use safefs::{Encoding, ErrorKind, Printable};

/// One thing that is wrong. Its texts are safe to print.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// The file or folder.
    pub path: PathBuf,
    /// The line, where it is about one.
    pub line: Option<usize>,
    /// The kind of trouble.
    pub kind: Kind,
    /// What is wrong.
    pub problem: String,
    /// What to do.
    pub remedy: String,
}

/// The kind of a [`Finding`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// OpenSSH passes over the line or the file.
    Ignored,
    /// Others can read a secret, or write to a file that is trusted.
    Mode,
    /// Another user owns it.
    Owner,
    /// A short RSA key, or a DSA key.
    Weak,
    /// The same key again, to no effect.
    Duplicate,
    /// A line or a certificate whose time has passed.
    Expired,
    /// A `.pub` file that is not of the private key beside it.
    Mismatch,
    /// A key that is both revoked and admitted.
    Conflict,
    /// The file could not be examined.
    Unreadable,
}

impl Kind {
    /// One lowercase word, which stays the same in later releases.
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
        write!(
            f,
            ": {}: {}\n    remedy: {}",
            self.kind.name(),
            self.problem,
            self.remedy
        )
    }
}

/// A file, or a line of it.
pub(crate) type Place<'a> = (&'a Path, Option<usize>);

#[derive(Default)]
pub(crate) struct Report(Vec<Finding>);

impl Report {
    pub(crate) fn add(
        &mut self,
        place: Place<'_>,
        kind: Kind,
        problem: impl Display,
        remedy: impl Display,
    ) {
        let (path, line) = (place.0.to_owned(), place.1);
        let (problem, remedy) = (problem.to_string(), remedy.to_string());
        self.0.push(Finding {
            path,
            line,
            kind,
            problem,
            remedy,
        });
    }

    pub(crate) fn file(&mut self, error: &safefs::Error) {
        let (place, word) = ((error.path(), None), word(error.path()));
        match error.kind() {
            ErrorKind::Exposed(mode) => {
                let problem =
                    format_args!("other users have access to this private key (mode {mode:04o})");
                self.add(place, Kind::Mode, problem, format_args!("chmod 600 {word}"));
            }
            ErrorKind::Writable(mode) => {
                let problem = format_args!("other users can write to it (mode {mode:04o})");
                self.add(
                    place,
                    Kind::Mode,
                    problem,
                    format_args!("chmod go-w {word}"),
                );
            }
            ErrorKind::ForeignOwner { found, expected } => {
                let problem = format_args!("it belongs to another user (uid {found})");
                self.add(
                    place,
                    Kind::Owner,
                    problem,
                    format_args!("chown {expected} {word}"),
                );
            }
            ErrorKind::Text(cause) => self.add(place, Kind::Ignored, cause, RESAVE),
            _ => self.add(
                place,
                Kind::Unreadable,
                error,
                "make it a readable file, or remove it",
            ),
        }
    }

    pub(crate) fn encoding(&mut self, path: &Path, encoding: Encoding) {
        if let Some(trouble) = encoding.openssh_trouble() {
            let problem = trouble
                .split_once(';')
                .map_or(trouble, |(problem, _)| problem);
            self.add((path, Some(1)), Kind::Ignored, problem, RESAVE);
        }
    }

    pub(crate) fn bad_key(&mut self, place: Place<'_>, error: &KeyError) {
        match error {
            KeyError::Dsa => self.add(
                place,
                Kind::Weak,
                "DSA (ssh-dss) keys are obsolete",
                REPLACE,
            ),
            KeyError::RsaSize(..1024) => self.add(place, Kind::Weak, error, REPLACE),
            _ => self.add(place, Kind::Ignored, error, "correct it, or delete it"),
        }
    }

    pub(crate) fn if_weak(&mut self, place: Place<'_>, key: &PublicKey) {
        if key.is_weak() {
            let problem = format_args!("the RSA key has only {} bits", key.bits());
            self.add(place, Kind::Weak, problem, REPLACE);
        }
    }

    pub(crate) fn into_findings(mut self) -> Vec<Finding> {
        self.0
            .sort_by(|a, b| (&a.path, a.line).cmp(&(&b.path, b.line)));
        self.0
    }
}

/// A path as one word of a command.
pub(crate) fn word(path: &Path) -> String {
    Printable::path(path).shell_word()
}

const RESAVE: &str = "save the file as UTF-8 with LF line ends and no byte-order mark";
const REPLACE: &str = "replace it with a new key from: qsh-auth key generate PATH";
