//! Collects warnings in bounded memory.

use std::{fmt, slice, vec};

use super::Warning;

/// The first few warnings about some files, and a count of the rest.
///
/// A file of bad lines therefore costs no more memory than a file of good ones.
///
/// ```
/// use std::path::Path;
///
/// use safefs::{Location, Warning, Warnings};
///
/// let mut warnings = Warnings::with_limit(2);
/// for line in 1..=5 {
///     warnings.push_with(|| Warning::new(Location::new(Path::new("keys"), line), "bad"));
/// }
///
/// assert_eq!(warnings.omitted(), 3);
/// assert_eq!(warnings.to_string(), "keys:1: bad\nkeys:2: bad\n3 more warnings are not shown");
/// ```
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Warnings {
    kept: Vec<Warning>,
    omitted: usize,
    limit: usize,
}

impl Warnings {
    /// How many warnings [`Self::new`] keeps.
    pub const DEFAULT_LIMIT: usize = 20;

    /// An empty collection that keeps [`Self::DEFAULT_LIMIT`] warnings.
    pub const fn new() -> Self {
        Self::with_limit(Self::DEFAULT_LIMIT)
    }

    /// An empty collection that keeps `limit` warnings.
    pub const fn with_limit(limit: usize) -> Self {
        Self {
            kept: Vec::new(),
            omitted: 0,
            limit,
        }
    }

    /// Keeps the warning if there is room, and otherwise counts it.
    pub fn push(&mut self, warning: Warning) {
        self.push_with(|| warning);
    }

    /// Like [`Self::push`], but spends no time on wording a warning that is only counted.
    pub fn push_with(&mut self, warning: impl FnOnce() -> Warning) {
        if self.kept.len() < self.limit {
            self.kept.push(warning());
        } else {
            self.omitted += 1;
        }
    }

    /// Adds the warnings of `other`, and its count of those left out.
    pub fn append(&mut self, other: Self) {
        self.omitted += other.omitted;
        self.extend(other.kept);
    }

    /// The warnings that were kept, in the order that they came.
    pub fn as_slice(&self) -> &[Warning] {
        &self.kept
    }

    /// Iterates over the warnings that were kept.
    pub fn iter(&self) -> slice::Iter<'_, Warning> {
        self.kept.iter()
    }

    /// How many warnings were only counted.
    pub fn omitted(&self) -> usize {
        self.omitted
    }

    /// Whether there was no warning at all.
    pub fn is_empty(&self) -> bool {
        self.kept.is_empty() && self.omitted == 0
    }

    /// A sentence to show after the kept warnings, if any were left out.
    pub fn summary(&self) -> Option<String> {
        match self.omitted {
            0 => None,
            1 => Some("1 more warning is not shown".to_owned()),
            count => Some(format!("{count} more warnings are not shown")),
        }
    }
}

impl Default for Warnings {
    fn default() -> Self {
        Self::new()
    }
}

/// Writes one warning on each line, and then the [summary](Self::summary).
impl fmt::Display for Warnings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<String> = self.iter().map(Warning::to_string).collect();
        lines.extend(self.summary());
        f.write_str(&lines.join("\n"))
    }
}

impl Extend<Warning> for Warnings {
    fn extend<I: IntoIterator<Item = Warning>>(&mut self, warnings: I) {
        for warning in warnings {
            self.push(warning);
        }
    }
}

impl FromIterator<Warning> for Warnings {
    fn from_iter<I: IntoIterator<Item = Warning>>(warnings: I) -> Self {
        let mut collected = Self::new();
        collected.extend(warnings);
        collected
    }
}

impl IntoIterator for Warnings {
    type Item = Warning;
    type IntoIter = vec::IntoIter<Warning>;

    fn into_iter(self) -> Self::IntoIter {
        self.kept.into_iter()
    }
}

impl<'a> IntoIterator for &'a Warnings {
    type Item = &'a Warning;
    type IntoIter = slice::Iter<'a, Warning>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
