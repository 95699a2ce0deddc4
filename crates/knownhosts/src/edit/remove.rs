//! Removes a host's name, a key or a line, and keeps everything else.

use keymat::Fingerprint;
use safefs::{Line, LineEdit};

use crate::query::{NameForm, Query};
use crate::{Document, Host, Record};

/// What [`Document::remove_selected`] removes.
///
/// Keys are named by their fingerprints, so that obsolete and unknown types can be named too.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Selection<'a> {
    /// A host's name, as [`Document::remove`] removes it.
    Host(&'a Host),
    /// A host's name, but only from the lines that have one of these keys.
    HostKeys(&'a Host, &'a [Fingerprint]),
    /// Every line that has one of these keys, for any host or as a CA. Their revocations stay.
    Keys(&'a [Fingerprint]),
    /// The `@revoked` lines that have one of these keys.
    Revocations(&'a [Fingerprint]),
    /// The lines with these numbers, whatever they hold.
    Lines(&'a [usize]),
}

impl<'a> Selection<'a> {
    fn host(self) -> Option<&'a Host> {
        match self {
            Self::Host(host) | Self::HostKeys(host, _) => Some(host),
            Self::Keys(_) | Self::Revocations(_) | Self::Lines(_) => None,
        }
    }

    /// Whether a line is selected, if its hosts are left aside.
    fn covers(self, line: &Line<'_>) -> bool {
        if let Self::Lines(numbers) = self {
            return numbers.contains(&line.number);
        }
        let Some(record) = Record::split(line.content) else {
            return false;
        };

        match self {
            Self::Host(_) => record.is_unmarked(),
            Self::HostKeys(_, keys) => record.is_unmarked() && record.has_key(keys),
            Self::Keys(keys) => !record.is_revocation() && record.has_key(keys),
            Self::Revocations(keys) => record.is_revocation() && record.has_key(keys),
            Self::Lines(_) => false,
        }
    }
}

/// What [`Document::remove`] did.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Removal {
    /// The lines that were deleted or lost the name, by their numbers before the edit.
    pub removed: Vec<usize>,
    /// The lines that still give the host a key, by their numbers after the edit.
    ///
    /// Such a line matches by a wildcard, or names the host without its port.
    pub remaining: Vec<usize>,
}

pub(crate) fn remove(document: &mut Document, selection: Selection<'_>) -> Removal {
    let query = selection.host().map(Query::new);
    let mut removal = Removal::default();

    document.0.edit_lines(|line, _| {
        if !selection.covers(&line) {
            return LineEdit::Keep;
        }

        let edit = match &query {
            Some(query) => remove_name(line.content, query),
            None => LineEdit::Remove,
        };
        if edit != LineEdit::Keep {
            removal.removed.push(line.number);
        }
        edit
    });

    if let Some(query) = &query {
        removal.remaining = safefs::lines(document.text())
            .filter(|line| gives_key(line.content, query) && selection.covers(line))
            .map(|line| line.number)
            .collect();
    }
    removal
}

fn gives_key(line: &[u8], query: &Query) -> bool {
    let Some(record) = Record::split(line) else {
        return false;
    };

    let form = query.matches(&record);
    matches!(form, Some(NameForm::Canonical | NameForm::Fallback)) && record.key().is_ok()
}

fn remove_name(line: &[u8], query: &Query) -> LineEdit {
    let Some(record) = Record::split(line) else {
        return LineEdit::Keep;
    };

    // A hashed line has only one name. If that lacks the port, it belongs to the host on port 22.
    if record.is_hashed() {
        return match query.matches(&record) {
            Some(NameForm::Canonical | NameForm::ExplicitPort) => LineEdit::Remove,
            Some(NameForm::Negated | NameForm::Fallback) | None => LineEdit::Keep,
        };
    }

    if !record.patterns().any(|name| query.is_exact_name(name)) {
        return LineEdit::Keep;
    }
    let others = || record.patterns().filter(|name| !query.is_exact_name(name));

    // Empty and negated patterns alone match no host.
    if others().all(|name| matches!(name, [] | [b'!', ..])) {
        return LineEdit::Remove;
    }

    let mut hosts = Vec::with_capacity(record.hosts.len());
    for name in others() {
        hosts.extend_from_slice(name);
        hosts.push(b',');
    }
    hosts.pop();

    // A name that moves to the front must not turn the line into a comment, a marker or a hash.
    if matches!(hosts.first(), Some(b'#' | b'@' | b'|')) {
        hosts.insert(0, b',');
    }
    LineEdit::Replace([record.head, &hosts, record.tail].concat())
}
