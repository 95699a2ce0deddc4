//! The warnings of one lookup, in bounded memory.

use std::fmt::Display;
use std::path::Path;

use safefs::{Encoding, Location, Warning, Warnings};

/// Every warning about a whole file, followed by the first few about lines.
#[derive(Clone, Debug, Default)]
pub(crate) struct Notes {
    kept: Vec<Warning>,
    /// How many of `kept` are about whole files.
    about_files: usize,
    omitted: usize,
}

impl Notes {
    /// Warns if OpenSSH misreads a file in this encoding.
    pub(crate) fn about_encoding(&mut self, path: &Path, encoding: Encoding) {
        if let Some(warning) = Warning::about_encoding(path, encoding) {
            self.about_file(warning);
        }
    }

    /// Warns that a file was not consulted.
    pub(crate) fn about_skipped_file(&mut self, error: &safefs::Error) {
        let text = format!("{error}; it is skipped, as ssh skips it");
        self.about_file(Warning::new(Location::new(error.path(), 1), text));
    }

    pub(crate) fn about_line(&mut self, location: &Location, text: impl Display) {
        if self.kept.len() - self.about_files == Warnings::DEFAULT_LIMIT {
            self.omitted += 1;
            return;
        }
        self.kept
            .push(Warning::new(location.clone(), text.to_string()));
    }

    pub(crate) fn kept(&self) -> &[Warning] {
        &self.kept
    }

    pub(crate) fn omitted(&self) -> usize {
        self.omitted
    }

    /// Bad lines must never crowd out the warning that a verdict is not the one that ssh gives.
    fn about_file(&mut self, warning: Warning) {
        self.kept.insert(self.about_files, warning);
        self.about_files += 1;
    }
}
