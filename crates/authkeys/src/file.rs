//! Loads an authorized_keys file, and walks over its lines.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use safefs::{Encoding, ErrorKind, Input, Limit, Location, Owner, Text, Warning};

use crate::{Entry, LineError, Policy, Reason};

/// The text of one authorized_keys file.
///
/// An edit changes only the lines that it concerns, and keeps every other byte.
#[derive(Clone, Debug)]
pub struct AuthorizedKeys {
    path: Arc<Path>,
    pub(crate) text: Text,
}

impl AuthorizedKeys {
    /// Reads a file that a server will rely on, with the checks of sshd's `StrictModes`.
    ///
    /// The file is refused if anyone but `owner` or root could have changed it.
    pub fn load_trusted(path: &Path, owner: &Owner) -> Result<Self, safefs::Error> {
        let input = Input::open(path, Limit::TRUST_FILE)?;
        owner.check(&input)?;
        Ok(Self::new(path, input.read_text()?))
    }

    /// Reads a file without checking who can write to it.
    pub fn load(path: &Path) -> Result<Self, safefs::Error> {
        let input = Input::open(path, Limit::TRUST_FILE)?;
        Ok(Self::new(path, input.read_text()?))
    }

    /// Reads a file's bytes. Decisions and warnings give `name` as its path.
    ///
    /// This fails only if the encoding is unreadable. Bad lines are kept as they are.
    pub fn parse(bytes: impl Into<Vec<u8>>, name: impl AsRef<Path>) -> Result<Self, safefs::Error> {
        let name = name.as_ref();
        let text = Text::decode(bytes.into())
            .map_err(|error| safefs::Error::new(name, ErrorKind::Text(error)))?;
        Ok(Self::new(name, text))
    }

    /// The path that the file was loaded from, or the name that it was parsed under.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The encoding in which the file was saved.
    pub fn encoding(&self) -> Encoding {
        self.text.encoding()
    }

    /// The file's bytes, in the encoding that it came in.
    pub fn to_bytes(&self) -> Cow<'_, [u8]> {
        self.text.to_file_bytes()
    }

    /// Every line that is not blank or a comment, with its number.
    pub fn entries(&self) -> impl Iterator<Item = (usize, Result<Entry<'_>, LineError>)> {
        safefs::lines(self.text.as_bytes()).filter_map(|line| {
            let entry = Entry::parse(line.content)?;
            Some((line.number, entry))
        })
    }

    /// A warning for each line that admits nobody under `policy`.
    ///
    /// If OpenSSH cannot read the file's encoding, a warning about that comes first.
    pub fn warnings(&self, policy: Policy) -> impl Iterator<Item = Warning> {
        let about_encoding = Warning::about_encoding(&self.path, self.encoding());

        let about_lines = self.entries().filter_map(move |(line, entry)| {
            let reason = reason_to_ignore(entry, policy)?;
            let text = format!("line ignored: {reason}");
            Some(Warning::new(self.location(line), text))
        });

        about_encoding.into_iter().chain(about_lines)
    }

    pub(crate) fn new(path: &Path, text: Text) -> Self {
        Self {
            path: path.into(),
            text,
        }
    }

    /// The lines whose key can be read, with their numbers.
    ///
    /// The other lines name no key, so they are skipped. [`Self::warnings`] reports them.
    pub(crate) fn readable_entries(&self) -> impl Iterator<Item = (usize, Entry<'_>)> {
        self.entries()
            .filter_map(|(line, entry)| Some((line, entry.ok()?)))
    }

    pub(crate) fn location(&self, line: usize) -> Location {
        Location::new(self.path.clone(), line)
    }
}

/// Why a line has no effect under `policy`, or `None` if it has one.
fn reason_to_ignore(entry: Result<Entry<'_>, LineError>, policy: Policy) -> Option<Reason> {
    match entry {
        Ok(entry) if entry.is_revocation() => None,
        Ok(entry) => entry.usable_options(policy).err(),
        Err(error) => Some(Reason::BadLine(error)),
    }
}
