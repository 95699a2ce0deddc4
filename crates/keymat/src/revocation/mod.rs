//! Revocation lists, as sshd's `RevokedKeys` reads them.
//!
//! A list is either a key revocation list (KRL), the binary format that `ssh-keygen -k` writes,
//! or a text file with one public key on each line.
//!
//! [`RevocationList`] reads either, and says whether a key is revoked. [`Krl`] lists, makes and
//! extends a KRL.

mod edit;
mod entry;
mod foreign;
mod krl;
mod listed;
mod plain;

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use safefs::file::{Input, Limit};
use safefs::text::{Printable, TextError, Warning};

pub use self::edit::{AddReport, EditError};
pub use self::entry::{Authority, Entry, EntryError};
pub use self::foreign::ForeignKey;
pub use self::krl::Krl;
use self::plain::PlainList;
use crate::{Certificate, Credential, KeyError, PublicKey};

/// Revoked keys and certificates: a binary KRL, or a plain list of public keys.
#[derive(Clone, Debug)]
pub struct RevocationList(Form);

#[derive(Clone, Debug)]
enum Form {
    Binary(Box<Krl>),
    Plain(PlainList),
}

impl RevocationList {
    /// Reads a list from a regular file of at most 128 MiB.
    ///
    /// A pipe is refused, because one that was read before would pass for an empty list.
    pub fn load(path: &Path) -> Result<Self, LoadError> {
        let bytes = read_regular(&Input::open(path, Limit::TRUST_FILE)?)?;
        Self::parse(&bytes).map_err(LoadError::at(path))
    }

    /// Like [`Self::load`], for anything that names a path.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        Self::load(path.as_ref())
    }

    /// Parses a KRL or a plain list. The first bytes tell which it is.
    pub fn parse(bytes: &[u8]) -> Result<Self, ListError> {
        if bytes.len() > MAX_LEN {
            return Err(ListError::TooLarge);
        }

        if bytes.starts_with(krl::MAGIC) {
            return Krl::parse(bytes).map(Self::from);
        }
        Ok(Self(Form::Plain(PlainList::parse(bytes)?)))
    }

    /// Whether this is a KRL, and not a plain list.
    pub fn is_krl(&self) -> bool {
        matches!(self.0, Form::Binary(_))
    }

    /// Says why `credential` is revoked, or returns `None` if it is not.
    ///
    /// A certificate is also revoked if its key or its CA is.
    #[must_use]
    pub fn check(&self, credential: &Credential) -> Option<Revocation> {
        if let Some(revocation) = self.check_key(credential.key(), Subject::Key) {
            return Some(revocation);
        }

        let certificate = credential.certificate()?;
        if let Some(revocation) = self.check_key(certificate.authority(), Subject::Authority) {
            return Some(revocation);
        }

        self.check_certificate(certificate)
    }

    /// A warning if OpenSSH cannot read this list for the way that it was saved, calling it `path`.
    ///
    /// That is so for a byte-order mark, UTF-16, and a blank line that ends in CRLF. Such a list
    /// is read as its author meant it, while OpenSSH refuses every key.
    pub fn warning(&self, path: impl AsRef<Path>) -> Option<Warning> {
        match &self.0 {
            Form::Binary(_) => None,
            Form::Plain(list) => list.warning(path.as_ref()),
        }
    }

    fn check_key(&self, key: &PublicKey, subject: Subject) -> Option<Revocation> {
        match &self.0 {
            Form::Binary(krl) if krl.has_key(key) => Some(Revocation {
                subject,
                line: None,
            }),
            Form::Binary(_) => None,
            Form::Plain(list) => list.line_of(key).map(|line| Revocation {
                subject,
                line: Some(line),
            }),
        }
    }

    /// Looks for the certificate's serial number and key ID, which only a KRL can list.
    fn check_certificate(&self, certificate: &Certificate) -> Option<Revocation> {
        match &self.0 {
            Form::Binary(krl) if krl.has_certificate(certificate) => Some(Revocation {
                subject: Subject::Certificate,
                line: None,
            }),
            _ => None,
        }
    }
}

fn read_regular(input: &Input) -> Result<Vec<u8>, safefs::Error> {
    if input.size().is_none() {
        return Err(safefs::Error::new(
            input.path(),
            safefs::ErrorKind::NotRegular,
        ));
    }
    input.read()
}

impl From<Krl> for RevocationList {
    fn from(krl: Krl) -> Self {
        Self(Form::Binary(Box::new(krl)))
    }
}

/// Parses a plain list.
impl FromStr for RevocationList {
    type Err = ListError;

    fn from_str(text: &str) -> Result<Self, ListError> {
        Self::parse(text.as_bytes())
    }
}

/// The list that revokes nothing.
impl Default for RevocationList {
    fn default() -> Self {
        Self(Form::Plain(PlainList::default()))
    }
}

/// Why a credential is revoked.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub struct Revocation {
    /// What the list names.
    pub subject: Subject,
    /// The line, in a plain list.
    pub line: Option<usize>,
}

/// Writes a sentence such as `the key is revoked`.
impl fmt::Display for Revocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is revoked", self.subject)
    }
}

/// The part of a credential that was revoked.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Subject {
    /// The key, or the certified key.
    Key,
    /// The CA that signed the certificate.
    Authority,
    /// The certificate, by serial number or key ID.
    Certificate,
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Key => "the key",
            Self::Authority => "the certificate's CA",
            Self::Certificate => "the certificate",
        })
    }
}

/// Why a list cannot be used. A server must then admit nobody.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ListError {
    /// The KRL's structure is broken.
    #[error("the revocation list (KRL) is damaged or cut short")]
    Malformed,
    /// The KRL has a later format version.
    #[error("the revocation list (KRL) has format version {0}; only 1 is supported")]
    Version(u32),
    /// The KRL has a section or critical extension that might revoke more.
    #[error("the revocation list (KRL) has a part that this version does not understand")]
    Unsupported,
    /// The plain list is not text.
    #[error(transparent)]
    Text(#[from] TextError),
    /// A line of the plain list is not a key.
    #[error("line {line}: {error}")]
    Line {
        /// The line number.
        line: usize,
        /// What is wrong with it.
        #[source]
        error: KeyError,
    },
    /// The list is larger than OpenSSH reads.
    #[error("the revocation list is larger than 128 MiB, the most that OpenSSH reads")]
    TooLarge,
    /// The bytes do not start as a KRL does, where a plain list will not do.
    #[error("the file is not a binary key revocation list (KRL)")]
    NotKrl,
}

/// Why a list could not be loaded from its file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The file could not be read.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// Its contents cannot be used.
    #[error("{}: {error}", Printable::path(path))]
    List {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        #[source]
        error: ListError,
    },
}

impl LoadError {
    /// Makes a function for `map_err` that reports a bad list at `path`.
    fn at(path: &Path) -> impl Fn(ListError) -> Self {
        move |error| Self::List {
            path: path.to_owned(),
            error,
        }
    }
}

/// OpenSSH reads a list of either form into one buffer, which holds no more than this.
const MAX_LEN: usize = 128 * 1024 * 1024;
