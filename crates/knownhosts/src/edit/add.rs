//! Builds a new line, unless the file already has it or revokes its key.

use keymat::{Credential, KeyLine};

use super::hashed_field;
use crate::query::{NameForm, Query};
use crate::{Document, EditError, Host, Marker, Patterns};

/// Which hosts a new line is for, and how their names are written.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Subject<'a> {
    /// One host, under a hashed name.
    Hashed(&'a Host),
    /// One host, under its readable name.
    Plain(&'a Host),
    /// The hosts that match the patterns, on a `@revoked` or `@cert-authority` line.
    Marked(Marker, &'a Patterns),
}

impl Subject<'_> {
    pub(crate) fn marker(&self) -> Option<Marker> {
        match self {
            Self::Hashed(_) | Self::Plain(_) => None,
            Self::Marked(marker, _) => Some(*marker),
        }
    }

    /// The host, or one host for each pattern.
    pub(crate) fn examples(&self) -> Vec<Host> {
        match *self {
            Self::Hashed(host) | Self::Plain(host) => vec![host.clone()],
            Self::Marked(_, patterns) => patterns.examples().collect(),
        }
    }
}

/// The line to add, without an ending, or `None` if `document` already has such a line.
pub(crate) fn line_to_add(
    document: &Document,
    subject: Subject<'_>,
    key: &KeyLine,
) -> Result<Option<Vec<u8>>, EditError> {
    // A certificate can only be revoked, and that is done by listing the key that it certifies.
    let is_revocation = matches!(subject, Subject::Marked(Marker::Revoked, _));
    if key.credential.certificate().is_some() && !is_revocation {
        return Err(EditError::Certificate);
    }
    let key = KeyLine::new(key.credential.key().clone(), key.comment.clone());

    let is_present = match subject {
        Subject::Hashed(host) | Subject::Plain(host) => {
            let query = Query::new(host);
            check_not_revoked(document, &query, &key.credential)?;
            has_host_line(document, &query, &key.credential)
        }
        Subject::Marked(marker, patterns) => {
            check_patterns(marker, patterns)?;
            has_marked_line(document, marker, patterns, &key.credential)
        }
    };
    if is_present {
        return Ok(None);
    }

    let prefix = match subject {
        Subject::Hashed(host) => hashed_field(host.to_string().as_bytes())?,
        Subject::Plain(host) => host.to_string(),
        Subject::Marked(marker, patterns) => format!("{marker} {patterns}"),
    };
    Ok(Some([prefix.as_bytes(), b" ", &key.to_bytes()].concat()))
}

/// Refuses patterns with which the line would not do what it says.
fn check_patterns(marker: Marker, patterns: &Patterns) -> Result<(), EditError> {
    if patterns.examples().next().is_none() {
        return Err(EditError::MatchesNoHost);
    }

    match patterns.futile_exclusion() {
        Some(host) if marker == Marker::CertAuthority => Err(EditError::FutileExclusion(host)),
        _ => Ok(()),
    }
}

/// Fails if any line revokes `key` for the host, whether or not OpenSSH sees that line.
fn check_not_revoked(
    document: &Document,
    query: &Query,
    key: &Credential,
) -> Result<(), EditError> {
    for (number, record) in document.records() {
        if record.is_revocation()
            && query.matches(&record).is_some()
            && let Ok(revoked) = record.effective_key()
            && key.depends_on(revoked.credential.key())
        {
            return Err(EditError::Revoked(number));
        }
    }
    Ok(())
}

/// Whether a line that OpenSSH reads gives `key` to the host, under the name that ssh tries first.
fn has_host_line(document: &Document, query: &Query, key: &Credential) -> bool {
    document.records_read_by_openssh().any(|record| {
        record.is_unmarked()
            && query.matches(&record) == Some(NameForm::Canonical)
            && record.key().is_ok_and(|listed| listed.credential == *key)
    })
}

/// Whether a line has the same marker, patterns and key, in a form that OpenSSH reads too.
fn has_marked_line(
    document: &Document,
    marker: Marker,
    patterns: &Patterns,
    key: &Credential,
) -> bool {
    let patterns = patterns.to_string();

    document.records_read_by_openssh().any(|record| {
        record.marker() == Ok(Some(marker))
            && record.hosts.eq_ignore_ascii_case(patterns.as_bytes())
            && record.key().is_ok_and(|listed| listed.credential == *key)
    })
}
