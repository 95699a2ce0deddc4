//! Replaces readable names with hashed ones, as `ssh-keygen -H` does.

use keymat::KeyError;
use safefs::{Limit, Line, LineEdit};

use super::hashed_field;
use crate::{Document, EditError, LineError, Record};

/// What [`Document::hash`] did.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct HashReport {
    /// How many names were hashed.
    pub names: usize,
    /// How many lines were left readable, because they have a marker or a wildcard, or are bad.
    pub left: usize,
}

pub(crate) fn hash_names(document: &mut Document) -> Result<HashReport, EditError> {
    let mut hasher = Hasher::default();
    let mut first_error = None;

    // The edit is made on a copy, so that an error leaves the document as it was.
    let mut text = document.0.clone();
    text.edit_lines(|line, _| {
        if first_error.is_some() {
            return LineEdit::Keep;
        }
        hasher.edit(line).unwrap_or_else(|error| {
            first_error = Some(error);
            LineEdit::Keep
        })
    });
    if let Some(error) = first_error {
        return Err(error);
    }

    document.0 = text;
    Ok(hasher.report)
}

pub(crate) fn can_hash(record: &Record<'_>) -> bool {
    if !record.is_unmarked() || !record.is_literal() {
        return false;
    }
    // Hashing would bring a line to life that OpenSSH has ignored so far.
    if record.openssh_incompatibility().is_some() {
        return false;
    }
    if record.patterns().all(|name| name.is_empty()) {
        return false;
    }

    match record.key() {
        Ok(_) => true,
        // We refuse these keys, but the line is well formed and its names are worth hiding.
        Err(LineError::Key(KeyError::Dsa | KeyError::RsaSize(_))) => true,
        Err(_) => false,
    }
}

/// Hashes one line after another, and keeps count.
#[derive(Default)]
struct Hasher {
    report: HashReport,
    /// The size of all the hashed lines so far.
    hashed_bytes: u64,
}

impl Hasher {
    fn edit(&mut self, line: Line<'_>) -> Result<LineEdit, EditError> {
        match Record::split(line.content) {
            Some(record) if can_hash(&record) => {
                Ok(LineEdit::Replace(self.hashed_lines(&record, line.ending)?))
            }
            Some(record) if !record.is_hashed() => {
                self.report.left += 1;
                Ok(LineEdit::Keep)
            }
            _ => Ok(LineEdit::Keep),
        }
    }

    /// A hashed line for each of the record's names. The last has no ending.
    fn hashed_lines(&mut self, record: &Record<'_>, ending: &[u8]) -> Result<Vec<u8>, EditError> {
        let mut lines = Vec::new();

        for name in record.patterns().filter(|name| !name.is_empty()) {
            // ssh lowercases a name before it looks for its hash.
            let hosts = hashed_field(&name.to_ascii_lowercase())?;
            let line = [record.head, hosts.as_bytes(), record.tail].concat();

            // Each name repeats the key, so even one line can grow past the limit.
            self.hashed_bytes += line.len() as u64;
            if self.hashed_bytes > Limit::TRUST_FILE.bytes() {
                return Err(EditError::TooLarge);
            }

            self.report.names += 1;
            lines.push(line);
        }

        // The last line of a file may have no ending, but the lines made from it must be separated.
        let separator = if ending.is_empty() { b"\n" } else { ending };
        Ok(lines.join(separator))
    }
}
