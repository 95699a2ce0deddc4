use std::borrow::Cow;

use keymat::{KeyError, KeyLine};
use safefs::{Line, Text, TextError};

use crate::hashed::Hashed;
use crate::query::{Query, Via};
use crate::{Host, LineError, Marker, Patterns, Record};

/// The text of one known_hosts file. Edits keep every byte that they are not about.
#[derive(Clone, Debug, Default)]
pub struct Document(pub(crate) Text);

/// Whom a new line is about, and how it is written.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Subject<'a> {
    /// A host, under a hashed name.
    Hashed(&'a Host),
    /// A host, under its readable name.
    Plain(&'a Host),
    /// Any hosts, behind a marker.
    Marked(Marker, &'a Patterns),
}

/// What [`Document::remove`] did.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Removal {
    /// The lines that lost the name, numbered as they were.
    pub removed: Vec<usize>,
    /// The lines that still give the host a key, by wildcard or without the port, numbered
    /// as they are now.
    pub remaining: Vec<usize>,
}

/// What [`Document::hash`] did.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct HashReport {
    /// How many names were hashed.
    pub names: usize,
    /// How many lines keep readable names: marked, wildcard and broken ones.
    pub left: usize,
}

/// Why an edit was not made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EditError {
    /// The file could not be locked, read or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// This line revokes the key for the host.
    #[error("the key is revoked for this host on line {0}; it was not added")]
    Revoked(usize),
    /// A certificate was given where only a plain key has any effect.
    #[error("a certificate cannot be listed; add its CA's key as a certificate authority")]
    Certificate,
    /// The result would be too large to read back.
    #[error(
        "the hashed file would be larger than the limit of {}",
        safefs::Limit::TRUST_FILE
    )]
    TooLarge,
    /// The system gave no randomness for a salt.
    #[error("cannot make a salt: {0}")]
    Random(std::io::Error),
}

impl Document {
    /// Reads a file's bytes. No line can make this fail; only an unreadable encoding can.
    pub fn parse(bytes: impl Into<Vec<u8>>) -> Result<Self, TextError> {
        Text::decode(bytes.into()).map(Self)
    }

    /// The file's bytes, in the encoding that it came in.
    pub fn to_bytes(&self) -> Cow<'_, [u8]> {
        self.0.to_file_bytes()
    }

    /// Every line that is not blank or a comment, with its number.
    pub fn records(&self) -> impl Iterator<Item = (usize, Record<'_>)> {
        let lines = safefs::lines(self.text());
        lines.filter_map(|line| Some((line.number, Record::split(line.content)?)))
    }

    /// Adds a line at the end. Returns `false` if the document already said the same.
    pub fn add(&mut self, subject: Subject<'_>, key: &KeyLine) -> Result<bool, EditError> {
        let Some(line) = self.new_line(subject, key)? else {
            return Ok(false);
        };
        self.0.set(safefs::with_line(self.text(), &line));
        Ok(true)
    }

    /// Takes a host off every unmarked line that names it, and drops lines left with no name.
    ///
    /// Other names on a line stay. So do wildcards, which other hosts rely on, and
    /// revocations and CAs.
    pub fn remove(&mut self, host: &Host) -> Removal {
        let query = Query::new(host);
        let is_unmarked = |record: &Record<'_>| record.marker() == Ok(None);
        let mut removed = Vec::new();
        let mut text = Vec::with_capacity(self.text().len());
        for line in safefs::lines(self.text()) {
            let record = Record::split(line.content).filter(is_unmarked);
            match record.and_then(|record| Some((record, without(&query, &record)?))) {
                None => write(&mut text, &[line.content, line.ending]),
                Some((record, hosts)) => {
                    removed.push(line.number);
                    if !hosts.is_empty() {
                        write(&mut text, &[record.head, &hosts, record.tail, line.ending]);
                    }
                }
            }
        }
        self.0.set(text);
        let remaining = self
            .records()
            .filter(|(_, r)| is_unmarked(r) && query.via(r).is_some());
        Removal {
            removed,
            remaining: remaining.map(|(number, _)| number).collect(),
        }
    }

    /// Gives each readable name a hashed line of its own, as `ssh-keygen -H` does.
    pub fn hash(&mut self) -> Result<HashReport, EditError> {
        let mut outcome = HashReport::default();
        let mut text = Vec::with_capacity(self.text().len());
        for line in safefs::lines(self.text()) {
            match Record::split(line.content).filter(|record| !record.is_hashed()) {
                Some(record) if can_hash(&record) => {
                    outcome.names += write_hashed(&mut text, &record, &line)?;
                }
                other => {
                    outcome.left += usize::from(other.is_some());
                    write(&mut text, &[line.content, line.ending]);
                }
            }
        }
        self.0.set(text);
        Ok(outcome)
    }

    pub(crate) fn text(&self) -> &[u8] {
        self.0.as_bytes()
    }

    /// The line to add, or `None` if it would say nothing new.
    pub(crate) fn new_line(
        &self,
        subject: Subject<'_>,
        key: &KeyLine,
    ) -> Result<Option<Vec<u8>>, EditError> {
        let revoking = matches!(subject, Subject::Marked(Marker::Revoked, _));
        if key.credential.certificate().is_some() && !revoking {
            return Err(EditError::Certificate);
        }
        let key = KeyLine::new(key.credential.key().clone(), key.comment.clone());
        let (hosts, present) = match subject {
            Subject::Hashed(host) => (hash(host.to_string().as_bytes())?, self.lists(host, &key)?),
            Subject::Plain(host) => (host.to_string(), self.lists(host, &key)?),
            Subject::Marked(marker, patterns) => {
                let patterns = patterns.to_string();
                let present = self.records().any(|(_, record)| {
                    record.marker() == Ok(Some(marker))
                        && record.openssh_incompatibility().is_none()
                        && record.hosts.eq_ignore_ascii_case(patterns.as_bytes())
                        && record
                            .key()
                            .is_ok_and(|found| found.credential == key.credential)
                });
                (format!("{marker} {patterns}"), present)
            }
        };
        Ok((!present).then(|| [hosts.as_bytes(), b" ", &key.to_bytes()].concat()))
    }

    fn lists(&self, host: &Host, key: &KeyLine) -> Result<bool, EditError> {
        let query = Query::new(host);
        let mut listed = false;
        for (number, record) in self.records() {
            let Some(via) = query.via(&record) else {
                continue;
            };
            let Ok(KeyLine {
                credential: found, ..
            }) = record.key()
            else {
                continue;
            };
            match record.marker() {
                Ok(Some(Marker::Revoked)) if key.credential.depends_on(found.key()) => {
                    return Err(EditError::Revoked(number));
                }
                Ok(None) => listed |= via == Via::Canonical && found == key.credential,
                _ => {}
            }
        }
        Ok(listed)
    }
}

impl From<Text> for Document {
    fn from(text: Text) -> Self {
        Self(text)
    }
}

/// The hosts field without the host, or `None` if it does not name it. Empty if no name is left.
fn without(query: &Query, record: &Record<'_>) -> Option<Vec<u8>> {
    if record.is_hashed() {
        return query
            .via(record)
            .filter(|&via| via != Via::Fallback)
            .map(|_| Vec::new());
    }
    record.patterns().find(|name| query.is_spelled(name))?;
    let kept: Vec<_> = record
        .patterns()
        .filter(|name| !query.is_spelled(name))
        .collect();
    if kept.iter().all(|name| matches!(name, [] | [b'!', ..])) {
        return Some(Vec::new());
    }
    let hosts = kept.join(&b',');
    // A name that moves to the front must not turn the line into a comment, marker or hash.
    Some(if matches!(hosts[0], b'#' | b'@' | b'|') {
        [b",", &*hosts].concat()
    } else {
        hosts
    })
}

fn can_hash(record: &Record<'_>) -> bool {
    record.marker() == Ok(None)
        && record.is_literal()
        && record.patterns().any(|name| !name.is_empty())
        && matches!(
            record.key(),
            Ok(_) | Err(LineError::Key(KeyError::Dsa | KeyError::RsaSize(_)))
        )
}

fn write_hashed(
    text: &mut Vec<u8>,
    record: &Record<'_>,
    line: &Line<'_>,
) -> Result<usize, EditError> {
    let between = if line.ending.is_empty() {
        b"\n"
    } else {
        line.ending
    };
    let mut count = 0;
    for name in record.patterns().filter(|name| !name.is_empty()) {
        let separator = if count == 0 { b"" } else { between };
        let hashed = hash(&name.to_ascii_lowercase())?;
        write(
            text,
            &[separator, record.head, hashed.as_bytes(), record.tail],
        );
        if text.len() as u64 > safefs::Limit::TRUST_FILE.bytes() {
            return Err(EditError::TooLarge);
        }
        count += 1;
    }
    text.extend_from_slice(line.ending);
    Ok(count)
}

fn hash(name: &[u8]) -> Result<String, EditError> {
    Ok(Hashed::new(name)
        .map_err(|error| EditError::Random(error.into()))?
        .to_string())
}

fn write(text: &mut Vec<u8>, parts: &[&[u8]]) {
    parts.iter().for_each(|part| text.extend_from_slice(part));
}
