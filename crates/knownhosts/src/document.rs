//! One known_hosts file, held in memory to be read or edited.

use std::borrow::Cow;
use std::path::Path;
use std::str::FromStr;

use keymat::KeyLine;
use safefs::{Encoding, Input, Limit, Text, TextError};

use crate::{EditError, HashReport, Host, Record, Removal, Selection, Subject, edit};

/// The text of one known_hosts file.
///
/// An edit changes only the lines that it concerns, and keeps every other byte.
#[derive(Clone, Debug, Default, Eq, Hash, PartialEq)]
pub struct Document(pub(crate) Text);

impl Document {
    /// An empty document.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads a file. To change one, use [`edit`](crate::edit()), which locks it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, safefs::Error> {
        let input = Input::open(path.as_ref(), Limit::TRUST_FILE)?;
        input.read_text().map(Self)
    }

    /// Reads a file's bytes.
    ///
    /// This fails only if the encoding is unreadable. Bad lines are kept as they are.
    pub fn parse(bytes: impl Into<Vec<u8>>) -> Result<Self, TextError> {
        Text::decode(bytes.into()).map(Self)
    }

    /// The file's bytes. Each line is in the encoding that it came in.
    pub fn to_bytes(&self) -> Cow<'_, [u8]> {
        self.0.to_file_bytes()
    }

    /// How the file was saved.
    pub fn encoding(&self) -> Encoding {
        self.0.encoding()
    }

    /// The line with this number, counted from 1, without its ending.
    pub fn line(&self, number: usize) -> Option<&[u8]> {
        let line = safefs::lines(self.text()).nth(number.checked_sub(1)?)?;
        Some(line.content)
    }

    /// Every line that is not blank or a comment, with its number.
    pub fn records(&self) -> impl Iterator<Item = (usize, Record<'_>)> {
        safefs::lines(self.text()).filter_map(|line| {
            let record = Record::split(line.content)?;
            Some((line.number, record))
        })
    }

    /// Adds a line at the end, as plain text even in a UTF-16 file, so that OpenSSH sees it.
    ///
    /// Returns `false` if the document already has such a line, and OpenSSH sees that.
    pub fn add(&mut self, subject: Subject<'_>, key: &KeyLine) -> Result<bool, EditError> {
        let Some(line) = edit::line_to_add(self, subject, key)? else {
            return Ok(false);
        };

        self.0.push_line(&line).map_err(EditError::Text)?;
        Ok(true)
    }

    /// Removes a host's name from every line that gives it a key.
    ///
    /// A line is deleted if it has no other name. Wildcards stay, because other hosts rely on
    /// them, and so do `@revoked` and `@cert-authority` lines.
    pub fn remove(&mut self, host: &Host) -> Removal {
        self.remove_selected(Selection::Host(host))
    }

    /// Removes a host's name, the lines that have certain keys, or lines by their numbers.
    pub fn remove_selected(&mut self, selection: Selection<'_>) -> Removal {
        edit::remove(self, selection)
    }

    /// Gives each readable name a hashed line of its own, as `ssh-keygen -H` does.
    pub fn hash(&mut self) -> Result<HashReport, EditError> {
        edit::hash_names(self)
    }

    /// The number of the first line that [`Self::hash`] would change, if there is one.
    pub fn first_hashable_line(&self) -> Option<usize> {
        let (number, _) = self.records().find(|(_, record)| edit::can_hash(record))?;
        Some(number)
    }

    /// The records that OpenSSH reads as we do.
    pub(crate) fn records_read_by_openssh(&self) -> impl Iterator<Item = Record<'_>> {
        self.0
            .lines()
            .filter(|(_, visibility)| visibility.is_seen())
            .filter_map(|(line, _)| Record::split(line.content))
            .filter(|record| record.openssh_incompatibility().is_none())
    }

    /// The text without its byte-order mark, and converted if the file was UTF-16.
    pub(crate) fn text(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

impl From<Text> for Document {
    fn from(text: Text) -> Self {
        Self(text)
    }
}

impl FromStr for Document {
    type Err = TextError;

    fn from_str(text: &str) -> Result<Self, TextError> {
        Self::parse(text)
    }
}
