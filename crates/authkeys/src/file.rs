//! Loads an authorized_keys file, and walks over its lines.

use std::borrow::Cow;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use keymat::{Certificate, Credential, KeyError};
use safefs::{Encoding, ErrorKind, Input, Limit, Location, Owner, Text, Warning, Warnings};

use crate::listing::Listing;
use crate::sieve::Sieve;
use crate::trust::open_if_present;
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
    /// The file is refused if anyone but `owner` or root could have changed it. Windows has no
    /// such check, so there this fails with [`ErrorKind::NotChecked`].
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

    /// Like [`Self::load`], but gives `None` where there can be no line to read.
    ///
    /// That is so of a missing file, a link to nothing, whatever is not a regular file, and an
    /// empty file that may not be opened. sshd passes over all of these.
    pub fn load_if_present(path: impl AsRef<Path>) -> Result<Option<Self>, safefs::Error> {
        let path = path.as_ref();
        match open_if_present(path)? {
            Some(input) => Ok(Some(Self::new(path, input.read_text()?))),
            None => Ok(None),
        }
    }

    /// Like [`Self::load`], for anything that names a path.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, safefs::Error> {
        Self::load(path.as_ref())
    }

    /// Like [`Self::load_trusted`], for anything that names a path.
    pub fn open_trusted(path: impl AsRef<Path>, owner: &Owner) -> Result<Self, safefs::Error> {
        Self::load_trusted(path.as_ref(), owner)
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
    /// [`TrustFiles::warnings`](crate::TrustFiles::warnings) also names `@cert-authority` lines.
    pub fn warnings(&self, policy: Policy) -> impl Iterator<Item = Warning> {
        let about_encoding = Warning::about_encoding(&self.path, self.encoding());

        let about_lines = self.entries().filter_map(move |(line, entry)| {
            let reason = reason_to_ignore(entry, policy)?;
            Some(Warning::new(self.location(line), describe_unused(&reason)))
        });

        about_encoding.into_iter().chain(about_lines)
    }

    /// Like [`Self::warnings`], but words only those that `warnings` has room for.
    pub(crate) fn warn(&self, policy: Policy, warnings: &mut Warnings) {
        warnings.extend(Warning::about_encoding(&self.path, self.encoding()));

        for (line, entry) in self.entries() {
            let has_ca_marker = entry
                .as_ref()
                .is_ok_and(|entry| entry.is_marked() && !entry.is_revocation());

            if let Some(reason) = reason_to_ignore(entry, policy) {
                warnings.push_with(|| Warning::new(self.location(line), describe_unused(&reason)));
            } else if has_ca_marker {
                warnings.push_with(|| Warning::new(self.location(line), CA_MARKER));
            }
        }
    }

    pub(crate) fn new(path: &Path, text: Text) -> Self {
        Self {
            path: path.into(),
            text,
        }
    }

    /// The lines that name a key, whether or not we can parse it.
    ///
    /// [`Self::warnings`] reports the other lines.
    pub(crate) fn listings(&self) -> impl Iterator<Item = Listing<'_>> {
        self.text
            .lines()
            .filter_map(|(line, visibility)| Listing::parse(line, visibility.is_seen()))
    }

    /// Like [`Self::listings`], without most of those that name neither the key nor its CA.
    pub(crate) fn listings_about(
        &self,
        credential: &Credential,
    ) -> impl Iterator<Item = Listing<'_>> {
        let authority = credential.certificate().map(Certificate::authority);
        let sieve = Sieve::new(authority.into_iter().chain([credential.key()]));

        safefs::lines(self.text.as_bytes())
            .filter(move |line| sieve.may_name(line.content))
            .filter_map(|line| Listing::parse(line, self.text.visibility(line).is_seen()))
    }

    pub(crate) fn location(&self, line: usize) -> Location {
        Location::new(self.path.clone(), line)
    }
}

/// An empty file, under the name `authorized_keys`.
impl Default for AuthorizedKeys {
    fn default() -> Self {
        Self::new(Path::new(DEFAULT_NAME), Text::default())
    }
}

/// Parses a file's text, under the name `authorized_keys`.
impl FromStr for AuthorizedKeys {
    type Err = safefs::Error;

    fn from_str(text: &str) -> Result<Self, safefs::Error> {
        Self::parse(text, DEFAULT_NAME)
    }
}

/// Words a warning, which must not suggest that sshd ignores a line if it does not.
fn describe_unused(reason: &Reason) -> String {
    let aside = match reason {
        Reason::StrictOptions | Reason::StrictCertificate | Reason::WeakKey(_) => SSHD_MAY_OBEY,
        Reason::BadLine(LineError::Options(error)) if error.may_be_obeyed() => SSHD_MAY_OBEY,
        Reason::BadLine(LineError::Key(KeyError::Dsa | KeyError::UnknownType(_))) => SSHD_MAY_OBEY,
        _ => "",
    };
    format!("line ignored: {reason}{aside}")
}

/// Why a line has no effect under `policy`, or `None` if it has one.
fn reason_to_ignore(entry: Result<Entry<'_>, LineError>, policy: Policy) -> Option<Reason> {
    match entry {
        Ok(entry) if entry.is_revocation() => None,
        Ok(entry) => entry.usable_options(policy).err(),
        Err(error) => Some(Reason::BadLine(error)),
    }
}

const DEFAULT_NAME: &str = "authorized_keys";
const SSHD_MAY_OBEY: &str = " (sshd may still obey it)";
const CA_MARKER: &str = "sshd ignores a line with @cert-authority; write it without the @";
