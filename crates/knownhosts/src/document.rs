//! One known_hosts file, held in memory to be read or edited.

use std::borrow::Cow;

use keymat::KeyLine;
use safefs::{Text, TextError};

use crate::{EditError, HashReport, Host, Record, Removal, Subject, edit};

/// The text of one known_hosts file.
///
/// An edit changes only the lines that it concerns, and keeps every other byte.
#[derive(Clone, Debug, Default)]
pub struct Document(pub(crate) Text);

impl Document {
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
        edit::remove_host(self, host)
    }

    /// Gives each readable name a hashed line of its own, as `ssh-keygen -H` does.
    pub fn hash(&mut self) -> Result<HashReport, EditError> {
        edit::hash_names(self)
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
