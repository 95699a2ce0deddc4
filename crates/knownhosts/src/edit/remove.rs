//! Removes one host's name, and keeps the other names on its lines.

use super::push_all;
use crate::query::{NameForm, Query};
use crate::{Document, Host, Record};

/// What [`Document::remove`] did.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Removal {
    /// The lines that lost the name, by their numbers before the edit.
    pub removed: Vec<usize>,
    /// The lines that still give the host a key, by their numbers after the edit.
    ///
    /// Such a line matches by a wildcard, or names the host without its port.
    pub remaining: Vec<usize>,
}

/// What removing a host does to one line.
enum LineEdit {
    Keep,
    Delete,
    /// The line stays for its other names, with this hosts field.
    ReplaceHosts(Vec<u8>),
}

pub(crate) fn remove_host(document: &mut Document, host: &Host) -> Removal {
    let query = Query::new(host);
    let mut removed = Vec::new();
    let mut text = Vec::with_capacity(document.text().len());

    for line in safefs::lines(document.text()) {
        let Some(record) = Record::split(line.content) else {
            push_all(&mut text, &[line.content, line.ending]);
            continue;
        };

        match edit_for(&record, &query) {
            LineEdit::Keep => push_all(&mut text, &[line.content, line.ending]),
            LineEdit::Delete => removed.push(line.number),
            LineEdit::ReplaceHosts(hosts) => {
                push_all(&mut text, &[record.head, &hosts, record.tail, line.ending]);
                removed.push(line.number);
            }
        }
    }
    document.0.set(text);

    let remaining = document
        .records()
        .filter(|(_, record)| record.is_unmarked() && query.matches(record).is_some())
        .map(|(number, _)| number)
        .collect();
    Removal { removed, remaining }
}

fn edit_for(record: &Record<'_>, query: &Query) -> LineEdit {
    if !record.is_unmarked() {
        return LineEdit::Keep;
    }

    // A hashed line has only one name. If that lacks the port, it belongs to the host on port 22.
    if record.is_hashed() {
        return match query.matches(record) {
            Some(NameForm::Canonical | NameForm::ExplicitPort) => LineEdit::Delete,
            Some(NameForm::Fallback) | None => LineEdit::Keep,
        };
    }

    if !record.patterns().any(|name| query.is_exact_name(name)) {
        return LineEdit::Keep;
    }
    let others: Vec<_> = record
        .patterns()
        .filter(|name| !query.is_exact_name(name))
        .collect();

    // Empty and negated patterns alone match no host.
    if others.iter().all(|name| matches!(name, [] | [b'!', ..])) {
        return LineEdit::Delete;
    }

    // A name that moves to the front must not turn the line into a comment, a marker or a hash.
    let mut hosts = others.join(&b',');
    if matches!(hosts.first(), Some(b'#' | b'@' | b'|')) {
        hosts.insert(0, b',');
    }
    LineEdit::ReplaceHosts(hosts)
}
