use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use safefs::{Input, Limit, Location, Text, Warning};

use crate::hashed::Hashed;
use crate::query::Query;
use crate::{Document, Host, Matches, Record};

/// Files held in memory and indexed, for many lookups. For one, [`crate::lookup`] is faster.
///
/// A literal name is found in constant time. Wildcard lines are tried in turn,
/// and so are hashed ones, since each has its own salt.
#[derive(Clone, Debug, Default)]
pub struct KnownHosts {
    files: Vec<(Arc<Path>, Text)>,
    lines: Vec<Span>,
    /// The remaining fields hold indices into `lines`.
    literal: HashMap<Box<[u8]>, Vec<usize>>,
    wildcard: Vec<usize>,
    hashed: Vec<(Hashed, usize)>,
}

#[derive(Clone, Debug)]
struct Span {
    file: usize,
    number: usize,
    bytes: Range<usize>,
}

impl KnownHosts {
    /// Reads and pools `files`. A missing file counts as empty.
    pub fn load(files: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, safefs::Error> {
        let mut known = Self::default();
        for path in files {
            if let Some(input) = Input::open_if_present(path.as_ref(), Limit::TRUST_FILE)? {
                known.insert(path, input.read_text()?.into());
            }
        }
        Ok(known)
    }

    /// Adds a document to the pool. Locations call it `name`.
    pub fn insert(&mut self, name: impl AsRef<Path>, document: Document) {
        let mut offset = 0;
        for line in safefs::lines(document.text()) {
            let bytes = offset..offset + line.content.len();
            offset = bytes.end + line.ending.len();
            let Some(record) = Record::split(line.content) else {
                continue;
            };
            let index = self.lines.len();
            self.lines.push(Span {
                file: self.files.len(),
                number: line.number,
                bytes,
            });
            if record.is_hashed() {
                self.hashed
                    .extend(Hashed::parse(record.hosts).map(|hashed| (hashed, index)));
            } else if record.is_literal() {
                for name in record.patterns() {
                    self.literal
                        .entry(name.to_ascii_lowercase().into())
                        .or_default()
                        .push(index);
                }
            } else {
                self.wildcard.push(index);
            }
        }
        self.files.push((name.as_ref().into(), document.0));
    }

    /// Finds the lines about `host`.
    pub fn lookup(&self, host: &Host) -> Matches {
        let query = Query::new(host);
        let names = query.names();
        let mut candidates = self.wildcard.clone();
        candidates.extend(
            names
                .iter()
                .filter_map(|&name| self.literal.get(name))
                .flatten(),
        );
        let hits = self
            .hashed
            .iter()
            .filter(|(hashed, _)| hashed.matches(&query.padded).contains(&true));
        candidates.extend(hits.map(|(_, index)| index));
        candidates.sort_unstable();
        candidates.dedup();

        let mut matches = Matches::new(host);
        for (path, text) in &self.files {
            matches.warn(Warning::about_encoding(path, text.encoding()));
        }
        for span in candidates.into_iter().map(|index| &self.lines[index]) {
            let (path, text) = &self.files[span.file];
            let line = &text.as_bytes()[span.bytes.clone()];
            if let Some(via) = Record::split(line).and_then(|record| query.via(&record)) {
                matches.push(Location::new(path.clone(), span.number), line.into(), via);
            }
        }
        matches
    }
}
