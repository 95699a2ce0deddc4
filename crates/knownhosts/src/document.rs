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
#[derive(Clone, Debug, Default)]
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

    /// The file's bytes, in the encoding that it came in.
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

    /// Adds a line at the end. Returns `false` if the document already has such a line.
    pub fn add(&mut self, subject: Subject<'_>, key: &KeyLine) -> Result<bool, EditError> {
        let Some(line) = edit::line_to_add(self, subject, key)? else {
            return Ok(false);
        };

        self.0.set(safefs::with_line(self.text(), &line));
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

    /// Whether the file's encoding keeps OpenSSH from reading the line with this number.
    pub(crate) fn hides_from_openssh(&self, number: usize) -> bool {
        hides_line(self.encoding(), number)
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

/// Documents are equal if their files would have the same bytes.
impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        self.to_bytes() == other.to_bytes()
    }
}

impl Eq for Document {}

/// Whether OpenSSH misses the line with this number in a file of this encoding.
pub(crate) fn hides_line(encoding: Encoding, number: usize) -> bool {
    match encoding {
        Encoding::Plain => false,
        Encoding::Utf8Bom => number == 1,
        _ => true,
    }
}
