//! An index of known_hosts files, for programs that look up many hosts.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use safefs::{Input, Limit, Location, Text};

use crate::hashed::HashedName;
use crate::query::Query;
use crate::{Document, Host, Matches, Record};

/// Files held in memory and indexed, for many lookups. For just one, [`crate::lookup`] is faster.
///
/// A literal name is found in constant time. Lines with wildcards are tried one by one, and so
/// are hashed lines, since each has its own salt.
#[derive(Clone, Debug, Default)]
pub struct KnownHosts {
    files: Vec<IndexedFile>,
    /// Every line that is not blank or a comment, in file order.
    lines: Vec<IndexedLine>,
    /// For each literal name, in lower case, the lines that have it.
    literal: HashMap<Box<[u8]>, Vec<LineId>>,
    /// The lines with a wildcard or a negation.
    wildcard: Vec<LineId>,
    hashed: Vec<(HashedName, LineId)>,
}

#[derive(Clone, Debug)]
struct IndexedFile {
    path: Arc<Path>,
    text: Text,
}

#[derive(Clone, Debug)]
struct IndexedLine {
    /// An index into `KnownHosts::files`.
    file: usize,
    number: usize,
    /// Where the line is in its file's text, without its ending.
    range: Range<usize>,
}

/// An index into `KnownHosts::lines`.
type LineId = usize;

impl KnownHosts {
    /// Reads and indexes `files`. A missing file counts as empty.
    pub fn load(files: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, safefs::Error> {
        let mut known = Self::default();
        for path in files {
            if let Some(input) = Input::open_if_present(path.as_ref(), Limit::TRUST_FILE)? {
                known.insert(path, input.read_text()?.into());
            }
        }
        Ok(known)
    }

    /// Adds a document to the index. Verdicts and warnings give `name` as its path.
    pub fn insert(&mut self, name: impl AsRef<Path>, document: Document) {
        let mut offset = 0;
        for line in safefs::lines(document.text()) {
            let range = offset..offset + line.content.len();
            offset = range.end + line.ending.len();

            let Some(record) = Record::split(line.content) else {
                continue;
            };
            self.index_names(&record, self.lines.len());
            self.lines.push(IndexedLine {
                file: self.files.len(),
                number: line.number,
                range,
            });
        }

        self.files.push(IndexedFile {
            path: name.as_ref().into(),
            text: document.0,
        });
    }

    /// Finds the lines about `host`.
    pub fn lookup(&self, host: &Host) -> Matches {
        let mut matches = Matches::new(host);
        for file in &self.files {
            matches.warn_about_encoding(&file.path, file.text.encoding());
        }

        let query = Query::new(host);
        for id in self.candidates(&query) {
            let line = &self.lines[id];
            let file = &self.files[line.file];
            let content = &file.text.as_bytes()[line.range.clone()];

            if let Some(record) = Record::split(content)
                && let Some(form) = query.matches(&record)
            {
                let location = Location::new(file.path.clone(), line.number);
                matches.push(location, content.into(), form);
            }
        }
        matches
    }

    fn index_names(&mut self, record: &Record<'_>, id: LineId) {
        if record.is_hashed() {
            // A damaged hash matches no host, so it needs no place in the index.
            if let Some(name) = HashedName::parse(record.hosts) {
                self.hashed.push((name, id));
            }
        } else if record.is_literal() {
            for name in record.patterns() {
                let name = name.to_ascii_lowercase().into();
                self.literal.entry(name).or_default().push(id);
            }
        } else {
            self.wildcard.push(id);
        }
    }

    /// The lines that may match `query`, in file order.
    fn candidates(&self, query: &Query) -> Vec<LineId> {
        let mut candidates = self.wildcard.clone();

        for name in query.names() {
            if let Some(ids) = self.literal.get(name) {
                candidates.extend(ids);
            }
        }
        for (name, id) in &self.hashed {
            if query.matches_hash(name).is_some() {
                candidates.push(*id);
            }
        }

        candidates.sort_unstable();
        candidates.dedup();
        candidates
    }
}
