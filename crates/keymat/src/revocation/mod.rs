//! Revocation lists, as sshd's `RevokedKeys` reads them.
//!
//! A list is either a key revocation list (KRL), the binary format that `ssh-keygen -k` writes,
//! or a text file with one public key on each line.

mod krl;
mod plain;

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};

use safefs::file::{Input, Limit};
use safefs::text::{Printable, TextError};

use self::krl::Krl;
use crate::{Certificate, Credential, KeyError, PublicKey};

/// Revoked keys and certificates: a binary KRL, or a plain list of public keys.
#[derive(Debug)]
pub struct RevocationList(Form);

#[derive(Debug)]
enum Form {
    Binary(Box<Krl>),
    /// Each key with the first line that lists it.
    Plain(HashMap<PublicKey, usize>),
}

impl RevocationList {
    /// Reads a list from a regular file of at most 256 MiB.
    ///
    /// A pipe is refused, because one that was read before would pass for an empty list.
    pub fn load(path: &Path) -> Result<Self, LoadError> {
        let input = Input::open(path, Limit::TRUST_FILE)?;
        if input.size().is_none() {
            return Err(safefs::Error::new(path, safefs::ErrorKind::NotRegular).into());
        }

        let bytes = input.read()?;
        Self::parse(&bytes).map_err(|error| LoadError::List {
            path: path.to_owned(),
            error,
        })
    }

    /// Parses a KRL or a plain list. The first bytes tell which it is.
    pub fn parse(bytes: &[u8]) -> Result<Self, ListError> {
        let form = match bytes.strip_prefix(krl::MAGIC) {
            Some(body) => Form::Binary(Box::new(Krl::parse(body)?)),
            None => Form::Plain(plain::parse(bytes)?),
        };
        Ok(Self(form))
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

    fn check_key(&self, key: &PublicKey, subject: Subject) -> Option<Revocation> {
        match &self.0 {
            Form::Binary(krl) if krl.has_key(key) => Some(Revocation {
                subject,
                line: None,
            }),
            Form::Binary(_) => None,
            Form::Plain(keys) => keys.get(key).map(|&line| Revocation {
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

/// Why a credential is revoked.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Revocation {
    /// What the list names.
    pub subject: Subject,
    /// The line, in a plain list.
    pub line: Option<usize>,
}

/// The part of a credential that was revoked.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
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
