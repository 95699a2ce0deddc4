//! Collects findings, and words those that several kinds of file have in common.

use std::fmt::Display;
use std::path::Path;

use keymat::{KeyError, PublicKey};
use safefs::{ErrorKind, Input, Limit, Remedy, Text};

use crate::{Finding, Kind};

/// The findings so far.
#[derive(Default)]
pub(crate) struct Report(Vec<Finding>);

impl Report {
    pub(crate) fn push(&mut self, finding: Finding) {
        self.0.push(finding);
    }

    /// Reports a whole file, with advice on it.
    pub(crate) fn add(&mut self, path: &Path, kind: Kind, problem: impl Display, advice: &str) {
        self.push(Finding::new(path, None, kind, problem, advice));
    }

    /// Reports a whole file, with advice or a command.
    pub(crate) fn add_with(
        &mut self,
        path: &Path,
        kind: Kind,
        problem: impl Display,
        remedy: &Remedy,
    ) {
        let finding = Finding::new(path, None, kind, problem, remedy);
        self.push(match remedy {
            Remedy::Command(command) => finding.with_command(command),
            _ => finding,
        });
    }

    /// Reports a file that could not be read, or whose owner or mode is unsafe.
    pub(crate) fn add_file_error(&mut self, error: &safefs::Error) {
        let (kind, problem) = match error.kind() {
            ErrorKind::Exposed(mode) => (
                Kind::Mode,
                format!("other users have access to this private key (mode {mode:04o})"),
            ),
            ErrorKind::Writable(mode) => (
                Kind::Mode,
                format!("other users can write to it (mode {mode:04o})"),
            ),
            ErrorKind::ForeignOwner { found, .. } => (
                Kind::Owner,
                format!("it belongs to another user (uid {found})"),
            ),
            ErrorKind::Text(cause) => {
                return self.add(error.path(), Kind::Ignored, cause, SAVE_AS_UTF8);
            }
            _ => (Kind::Unreadable, error.to_string()),
        };

        match error.remedy() {
            Some(remedy) => self.add_with(error.path(), kind, problem, remedy),
            None => self.add(error.path(), kind, problem, MAKE_READABLE),
        }
    }

    /// Reports a key file that could not be decoded, or that is refused for its type or size.
    pub(crate) fn add_key_error(&mut self, path: &Path, error: &KeyError) {
        match describe_key_error(error) {
            Some(problem) => self.add(path, Kind::Weak, problem, REPLACE_KEY),
            None => self.add(path, Kind::Ignored, error, "correct it, or delete it"),
        }
    }

    /// Reports the key, if it is too short to be safe.
    pub(crate) fn check_strength(&mut self, path: &Path, key: &PublicKey) {
        if let Some(problem) = describe_weakness(key) {
            self.add(path, Kind::Weak, problem, REPLACE_KEY);
        }
    }

    /// Reads trust files. Those that cannot be read are reported and left out.
    pub(crate) fn read_all<'a>(&mut self, paths: &[&'a Path]) -> Vec<(&'a Path, Text)> {
        let mut files = Vec::new();
        for &path in paths {
            match Input::open(path, Limit::TRUST_FILE).and_then(|input| input.read_text()) {
                Ok(text) => files.push((path, text)),
                Err(error) => self.add_file_error(&error),
            }
        }
        files
    }

    /// The findings by path and line. Those about one place stay in the order they were added.
    pub(crate) fn into_findings(self) -> Vec<Finding> {
        let mut findings = self.0;
        findings.sort_by(|a, b| a.path.cmp(&b.path).then(a.line.cmp(&b.line)));

        // Several links can lead to one file, or through one folder.
        findings.dedup();
        findings
    }
}

/// The problem with a key that was refused for being weak, or `None` for any other error.
pub(crate) fn describe_key_error(error: &KeyError) -> Option<String> {
    match error {
        KeyError::Dsa => Some("DSA (ssh-dss) keys are obsolete".to_owned()),
        KeyError::RsaSize(..1024) => Some(error.to_string()),
        _ => None,
    }
}

pub(crate) fn describe_weakness(key: &PublicKey) -> Option<String> {
    key.is_weak()
        .then(|| format!("the RSA key has only {} bits", key.bits()))
}

pub(crate) const SAVE_AS_UTF8: &str =
    "save the file as UTF-8 with LF line ends and no byte-order mark";
pub(crate) const REPLACE_KEY: &str = "replace it with a new key from `qsh-auth key generate`";
const MAKE_READABLE: &str = "make it a readable file, or remove it";
