//! A public key or a certificate, for the places that accept either.

use std::fmt;
use std::str::FromStr;

use crate::wire::Reader;
use crate::{Certificate, KeyError, KeyLine, KeyType, PublicKey, key_line};

/// What a peer presents: a plain key, or a certificate for one.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub enum Credential {
    /// A key by itself.
    Key(PublicKey),
    /// A certificate. Parsing one does not verify it.
    Certificate(Box<Certificate>),
}

impl Credential {
    /// Decodes the SSH wire form of a key or a certificate.
    pub fn from_bytes(blob: &[u8]) -> Result<Self, KeyError> {
        match KeyType::read(&mut Reader::new(blob))? {
            KeyType::Plain(_) => PublicKey::from_bytes(blob).map(Self::from),
            KeyType::Certificate(_) => Certificate::from_bytes(blob).map(Self::from),
        }
    }

    /// The SSH wire form.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Key(key) => key.as_bytes(),
            Self::Certificate(certificate) => certificate.as_bytes(),
        }
    }

    /// The key that signs: the plain key, or the certified one.
    pub fn key(&self) -> &PublicKey {
        match self {
            Self::Key(key) => key,
            Self::Certificate(certificate) => certificate.key(),
        }
    }

    /// The certificate, if this is one.
    pub fn certificate(&self) -> Option<&Certificate> {
        match self {
            Self::Key(_) => None,
            Self::Certificate(certificate) => Some(certificate),
        }
    }

    /// Whether this is exactly the plain key `key`, and not a certificate for it.
    pub fn is_key(&self, key: &PublicKey) -> bool {
        matches!(self, Self::Key(own) if own == key)
    }

    /// Whether revoking `key` revokes this credential.
    ///
    /// It does if `key` is the plain key, the certified key, or the certificate's CA.
    pub fn depends_on(&self, key: &PublicKey) -> bool {
        match self {
            Self::Key(own) => own == key,
            Self::Certificate(certificate) => {
                certificate.key() == key || certificate.authority() == key
            }
        }
    }

    /// The type, as a key line names it.
    pub fn key_type(&self) -> KeyType {
        match self {
            Self::Key(key) => KeyType::Plain(key.algorithm()),
            Self::Certificate(certificate) => KeyType::Certificate(certificate.key().algorithm()),
        }
    }
}

impl From<PublicKey> for Credential {
    fn from(key: PublicKey) -> Self {
        Self::Key(key)
    }
}

impl From<Certificate> for Credential {
    fn from(certificate: Certificate) -> Self {
        Self::Certificate(Box::new(certificate))
    }
}

/// Parses `type base64 [comment]`, dropping the comment.
impl FromStr for Credential {
    type Err = KeyError;

    fn from_str(line: &str) -> Result<Self, KeyError> {
        KeyLine::parse(line.as_bytes()).map(|line| line.credential)
    }
}

/// Writes `type base64`.
impl fmt::Display for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        key_line::write(f, self.key_type(), self.as_bytes())
    }
}
