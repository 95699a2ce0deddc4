//! Revocation lists, as sshd's `RevokedKeys` reads them.

mod krl;

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use safefs::{Input, Limit, Printable, Text, TextError};

use crate::key_line::split_word;
use crate::wire::Reader;
use crate::{Credential, KeyError, KeyLine, PublicKey};
use krl::Krl;

/// Revoked keys and certificates: a binary KRL, or a plain list of public keys.
#[derive(Debug)]
pub struct RevocationList(Form);

#[derive(Debug)]
enum Form {
    Binary(Box<Krl>),
    /// Each key with the first line that lists it.
    Plain(HashMap<PublicKey, usize>),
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
        error: ListError,
    },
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

    /// Parses either form; the KRL magic tells them apart.
    pub fn parse(bytes: &[u8]) -> Result<Self, ListError> {
        Ok(Self(match bytes.strip_prefix(krl::MAGIC) {
            Some(body) => Form::Binary(Box::new(Krl::parse(body)?)),
            None => Form::Plain(parse_plain(Text::decode(bytes.to_vec())?.as_bytes())?),
        }))
    }

    /// Whether the list revokes `credential`: itself, its key or its CA.
    #[must_use]
    pub fn check(&self, credential: &Credential) -> Option<Revocation> {
        let by_key = |key, subject| match &self.0 {
            Form::Binary(krl) => krl.has_key(key).then_some(Revocation {
                subject,
                line: None,
            }),
            Form::Plain(keys) => keys.get(key).map(|&n| Revocation {
                subject,
                line: Some(n),
            }),
        };
        by_key(credential.key(), Subject::Key).or_else(|| {
            let certificate = credential.certificate()?;
            by_key(certificate.authority(), Subject::Authority).or_else(|| {
                let listed =
                    matches!(&self.0, Form::Binary(krl) if krl.has_certificate(certificate));
                listed.then_some(Revocation {
                    subject: Subject::Certificate,
                    line: None,
                })
            })
        })
    }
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

fn parse_plain(text: &[u8]) -> Result<HashMap<PublicKey, usize>, ListError> {
    let mut keys = HashMap::new();
    for line in safefs::lines(text) {
        let content = line.content.trim_ascii();
        if safefs::is_blank_or_comment(content) {
            continue;
        }
        match KeyLine::parse(content) {
            Ok(found) => {
                _ = keys
                    .entry(found.credential.key().clone())
                    .or_insert(line.number)
            }
            // No such key can log in, so there is nothing to revoke.
            Err(KeyError::Dsa | KeyError::RsaSize(_)) => {}
            Err(KeyError::UnknownType(_)) if is_foreign_key(content) => {}
            // A mistyped line was meant to revoke something.
            Err(error) => {
                return Err(ListError::Line {
                    line: line.number,
                    error,
                });
            }
        }
    }
    Ok(keys)
}

/// Whether a line is a well-formed key of some other type: its label is repeated inside it.
fn is_foreign_key(line: &[u8]) -> bool {
    let (label, rest) = split_word(line);
    let (encoded, _) = split_word(rest);
    STANDARD
        .decode(encoded)
        .is_ok_and(|blob| Reader::new(&blob).string() == Ok(label))
}
