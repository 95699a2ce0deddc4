use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use safefs::{Encoding, ErrorKind, Input, Limit, Location, Owner, Text, Warning};

use crate::{Entry, LineError, Policy};

/// The text of one authorized_keys file. Edits keep every byte that they are not about.
#[derive(Clone, Debug)]
pub struct AuthorizedKeys {
    path: Arc<Path>,
    pub(crate) text: Text,
}

impl AuthorizedKeys {
    /// Reads a file that a server is to rely on, under sshd's `StrictModes`.
    ///
    /// It is refused if anyone but `owner` or root could have changed it.
    pub fn load_trusted(path: &Path, owner: &Owner) -> Result<Self, safefs::Error> {
        let input = Input::open(path, Limit::TRUST_FILE)?;
        owner.check(&input)?;
        Ok(Self::new(path, input.read_text()?))
    }

    /// Reads a file, whoever can write to it.
    pub fn load(path: &Path) -> Result<Self, safefs::Error> {
        Ok(Self::new(
            path,
            Input::open(path, Limit::TRUST_FILE)?.read_text()?,
        ))
    }

    /// Reads a file's bytes, calling it `name`. Only an unreadable encoding can make this fail.
    pub fn parse(bytes: impl Into<Vec<u8>>, name: impl AsRef<Path>) -> Result<Self, safefs::Error> {
        let name = name.as_ref();
        let text = Text::decode(bytes.into());
        Ok(Self::new(
            name,
            text.map_err(|error| safefs::Error::new(name, ErrorKind::Text(error)))?,
        ))
    }

    /// Where the text came from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// How the file was saved.
    pub fn encoding(&self) -> Encoding {
        self.text.encoding()
    }

    /// The file's bytes, in the encoding that it came in.
    pub fn to_bytes(&self) -> Cow<'_, [u8]> {
        self.text.to_file_bytes()
    }

    /// Every line that is not blank or a comment, with its number.
    pub fn entries(&self) -> impl Iterator<Item = (usize, Result<Entry<'_>, LineError>)> {
        let lines = safefs::lines(self.text.as_bytes());
        lines.filter_map(|line| Some((line.number, Entry::parse(line.content)?)))
    }

    /// The lines that admit nobody under `policy`, and an encoding that OpenSSH would trip on.
    pub fn warnings(&self, policy: Policy) -> impl Iterator<Item = Warning> {
        let lines = self.entries().filter_map(move |(line, entry)| {
            let why = match entry {
                Ok(entry) if entry.is_revocation() => return None,
                Ok(entry) => entry.usable_options(policy).err()?.to_string(),
                Err(error) => error.to_string(),
            };
            Some(Warning::new(
                self.location(line),
                format!("line ignored: {why}"),
            ))
        });
        Warning::about_encoding(&self.path, self.text.encoding())
            .into_iter()
            .chain(lines)
    }

    pub(crate) fn new(path: &Path, text: Text) -> Self {
        Self {
            path: path.into(),
            text,
        }
    }

    pub(crate) fn readable(&self) -> impl Iterator<Item = (usize, Entry<'_>)> {
        self.entries()
            .filter_map(|(line, entry)| Some((line, entry.ok()?)))
    }

    pub(crate) fn location(&self, line: usize) -> Location {
        Location::new(self.path.clone(), line)
    }
}
