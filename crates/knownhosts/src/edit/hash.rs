//! Replaces readable names with hashed ones, as `ssh-keygen -H` does.

use keymat::KeyError;
use safefs::Limit;

use super::{hashed_field, push_all};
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
    let mut report = HashReport::default();
    let mut text = Vec::with_capacity(document.text().len());

    for line in safefs::lines(document.text()) {
        match Record::split(line.content) {
            Some(record) if can_hash(&record) => {
                report.names += push_hashed_lines(&mut text, &record, line.ending)?;
            }
            Some(record) if !record.is_hashed() => {
                report.left += 1;
                push_all(&mut text, &[line.content, line.ending]);
            }
            _ => push_all(&mut text, &[line.content, line.ending]),
        }
    }

    document.0.set(text);
    Ok(report)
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

/// Appends a hashed line for each of the record's names, and returns how many there were.
fn push_hashed_lines(
    text: &mut Vec<u8>,
    record: &Record<'_>,
    ending: &[u8],
) -> Result<usize, EditError> {
    // The last line of a file may have no ending, but the lines made from it must be separated.
    let separator = if ending.is_empty() { b"\n" } else { ending };
    let mut count = 0;

    for name in record.patterns().filter(|name| !name.is_empty()) {
        if count > 0 {
            text.extend_from_slice(separator);
        }

        // ssh lowercases a name before it looks for its hash.
        let hosts = hashed_field(&name.to_ascii_lowercase())?;
        push_all(text, &[record.head, hosts.as_bytes(), record.tail]);
        count += 1;

        // Each name repeats the key, so even one line can grow past the limit.
        if text.len() as u64 > Limit::TRUST_FILE.bytes() {
            return Err(EditError::TooLarge);
        }
    }

    text.extend_from_slice(ending);
    Ok(count)
}
