//! Collects findings, and words those that several kinds of file have in common.

use std::fmt::Display;
use std::path::Path;

use keymat::{KeyError, PublicKey};
use safefs::{Encoding, ErrorKind, Printable};

use crate::{Finding, Kind};

/// The findings so far.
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
        self.0.push(Finding {
            path: place.path.to_owned(),
            line: place.line,
            kind,
            problem: problem.to_string(),
            remedy: remedy.to_string(),
        });
    }

    /// Reports a file that could not be read, or whose owner or mode is unsafe.
    pub(crate) fn add_file_error(&mut self, error: &safefs::Error) {
        let place = Place::file(error.path());
        let file = shell_word(error.path());

        match error.kind() {
            ErrorKind::Exposed(mode) => {
                let problem =
                    format!("other users have access to this private key (mode {mode:04o})");
                self.add(place, Kind::Mode, problem, format!("chmod 600 {file}"));
            }
            ErrorKind::Writable(mode) => {
                let problem = format!("other users can write to it (mode {mode:04o})");
                self.add(place, Kind::Mode, problem, format!("chmod go-w {file}"));
            }
            ErrorKind::ForeignOwner { found, expected } => {
                let problem = format!("it belongs to another user (uid {found})");
                let remedy = format!("chown {expected} {file}");
                self.add(place, Kind::Owner, problem, remedy);
            }
            ErrorKind::Text(cause) => self.add(place, Kind::Ignored, cause, SAVE_AS_UTF8),
            _ => {
                let remedy = "make it a readable file, or remove it";
                self.add(place, Kind::Unreadable, error, remedy);
            }
        }
    }

    /// Reports a key that could not be decoded, or that is refused for its type or size.
    pub(crate) fn add_key_error(&mut self, place: Place<'_>, error: &KeyError) {
        match error {
            KeyError::Dsa => {
                let problem = "DSA (ssh-dss) keys are obsolete";
                self.add(place, Kind::Weak, problem, REPLACE_KEY);
            }
            KeyError::RsaSize(..1024) => self.add(place, Kind::Weak, error, REPLACE_KEY),
            _ => self.add_invalid(place, error),
        }
    }

    /// Reports a line or a file that OpenSSH ignores because of a mistake in it.
    pub(crate) fn add_invalid(&mut self, place: Place<'_>, problem: impl Display) {
        self.add(place, Kind::Ignored, problem, "correct it, or delete it");
    }

    /// Reports the file's encoding, if OpenSSH cannot read it.
    pub(crate) fn check_encoding(&mut self, path: &Path, encoding: Encoding) {
        let Some(message) = encoding.openssh_incompatibility() else {
            return;
        };

        // The message ends with a remedy after a semicolon, but a finding has its own.
        let problem = match message.split_once(';') {
            Some((problem, _remedy)) => problem,
            None => message,
        };
        self.add(Place::line(path, 1), Kind::Ignored, problem, SAVE_AS_UTF8);
    }

    /// Reports the key, if it is too short to be safe.
    pub(crate) fn check_strength(&mut self, place: Place<'_>, key: &PublicKey) {
        if key.is_weak() {
            let problem = format!("the RSA key has only {} bits", key.bits());
            self.add(place, Kind::Weak, problem, REPLACE_KEY);
        }
    }

    /// The findings by path and line. Those about one place stay in the order they were added.
    pub(crate) fn into_findings(self) -> Vec<Finding> {
        let mut findings = self.0;
        findings.sort_by(|a, b| a.path.cmp(&b.path).then(a.line.cmp(&b.line)));
        findings
    }
}

/// What a finding is about: a whole file, or one line of it.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    path: &'a Path,
    line: Option<usize>,
}

impl<'a> Place<'a> {
    pub(crate) fn file(path: &'a Path) -> Self {
        Self { path, line: None }
    }

    pub(crate) fn line(path: &'a Path, line: usize) -> Self {
        Self {
            path,
            line: Some(line),
        }
    }
}

/// A path quoted as one word of a shell command, so that a remedy is safe to paste.
pub(crate) fn shell_word(path: &Path) -> String {
    Printable::path(path).shell_word()
}

const SAVE_AS_UTF8: &str = "save the file as UTF-8 with LF line ends and no byte-order mark";
const REPLACE_KEY: &str = "replace it with a new key from: qsh-auth key generate PATH";
