//! An index of known_hosts files, for programs that look up many hosts.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use safefs::{Input, Limit, Line, Location};

use crate::hashed::HashedName;
use crate::matches::MatchedLine;
use crate::query::Query;
use crate::{Document, Host, Matches, Record};

/// Files held in memory and indexed, for many lookups. For just one, [`crate::lookup`] is faster.
///
/// A literal name is found in constant time. Lines with wildcards are tried one by one, and so
/// are hashed lines, since each has its own salt.
#[derive(Clone, Debug, Default)]
pub struct KnownHosts {
    files: Vec<LoadedFile>,
}

impl KnownHosts {
    /// No files.
    pub fn new() -> Self {
        Self::default()
    }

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
        self.files.push(LoadedFile {
            path: name.as_ref().into(),
            index: Index::build(document.text()),
            document,
        });
    }

    /// Finds the lines about `host`.
    pub fn lookup(&self, host: &Host) -> Matches {
        let query = Query::new(host);
        let mut matches = Matches::new(host);

        for file in &self.files {
            file.find(&query, &mut matches);
        }
        matches
    }
}

/// Inserts each document under its name.
impl<P: AsRef<Path>> Extend<(P, Document)> for KnownHosts {
    fn extend<I: IntoIterator<Item = (P, Document)>>(&mut self, documents: I) {
        for (name, document) in documents {
            self.insert(name, document);
        }
    }
}

impl<P: AsRef<Path>> FromIterator<(P, Document)> for KnownHosts {
    fn from_iter<I: IntoIterator<Item = (P, Document)>>(documents: I) -> Self {
        let mut known = Self::default();
        known.extend(documents);
        known
    }
}

#[derive(Clone, Debug)]
struct LoadedFile {
    path: Arc<Path>,
    document: Document,
    /// Without an index, each lookup goes through the whole text.
    index: Option<Index>,
}

impl LoadedFile {
    fn find(&self, query: &Query, matches: &mut Matches) {
        let text = self.document.text();
        matches
            .notes
            .about_encoding(&self.path, self.document.encoding());

        let Some(index) = &self.index else {
            for line in safefs::lines(text) {
                self.try_line(line, query, matches);
            }
            return;
        };

        for id in index.candidates(query) {
            let indexed = &index.lines[id];
            let line = Line {
                number: indexed.number,
                content: &text[indexed.range.clone()],
                ending: b"",
            };
            self.try_line(line, query, matches);
        }
    }

    fn try_line(&self, line: Line<'_>, query: &Query, matches: &mut Matches) {
        if let Some(record) = Record::split(line.content)
            && let Some(form) = query.matches(&record)
        {
            matches.push(MatchedLine {
                location: Location::new(self.path.clone(), line.number),
                content: line.content,
                form,
                visibility: self.document.0.visibility(line),
                is_deny_only: false,
            });
        }
    }
}

/// The lines of one file, by the names on them.
#[derive(Clone, Debug, Default)]
struct Index {
    /// Every line that is not blank or a comment, in file order.
    lines: Vec<IndexedLine>,
    /// For each literal name, in lower case, the lines that have it.
    literal: HashMap<Box<[u8]>, Vec<LineId>>,
    /// The lines with a wildcard or a negation.
    wildcard: Vec<LineId>,
    hashed: Vec<(HashedName, LineId)>,
}

#[derive(Clone, Debug)]
struct IndexedLine {
    number: usize,
    /// Where the line is in its file's text, without its ending.
    range: Range<usize>,
}

/// An index into `Index::lines`.
type LineId = usize;

impl Index {
    /// Gives up on a text with more lines than it could have keys.
    ///
    /// Each line costs the same here however short it is, so the index of such a text could take
    /// many times the memory that the index of a good one does.
    fn build(text: &[u8]) -> Option<Self> {
        let max_lines = text.len() / SHORTEST_GOOD_LINE + SPARE_LINES;
        let mut index = Self::default();
        let mut offset = 0;

        for line in safefs::lines(text) {
            let range = offset..offset + line.content.len();
            offset = range.end + line.ending.len();

            let Some(record) = Record::split(line.content) else {
                continue;
            };
            if index.lines.len() == max_lines {
                return None;
            }

            index.add_names(&record, index.lines.len());
            index.lines.push(IndexedLine {
                number: line.number,
                range,
            });
        }
        Some(index)
    }

    fn add_names(&mut self, record: &Record<'_>, id: LineId) {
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

/// The bytes in a line that has a name of one letter and an Ed25519 key.
const SHORTEST_GOOD_LINE: usize = 83;
/// Enough that a few bad lines do not cost a file its index.
const SPARE_LINES: usize = 1000;
