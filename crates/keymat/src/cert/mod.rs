//! OpenSSH certificates (`PROTOCOL.certkeys`).
//!
//! Parsing proves nothing. [`Certificate::verify_host`] and
//! [`Certificate::verify_user`] check everything, against a time passed in.

mod check;
mod terms;
mod time;

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

pub use check::CertificateError;
pub use terms::{Permissions, Terms};
pub use time::Timestamp;

use crate::wire::{Malformed, Reader};
use crate::{Credential, KeyError, KeyType, PublicKey, Signature, key_line};

/// A key, the claims made for it, and a CA's signature over both.
#[derive(Clone, Eq, PartialEq)]
pub struct Certificate {
    blob: Box<[u8]>,
    /// How much of `blob` the signature covers.
    signed: usize,
    key: PublicKey,
    serial: u64,
    role: Role,
    key_id: Box<[u8]>,
    principals: Vec<Box<[u8]>>,
    validity: Range<Timestamp>,
    critical_options: Vec<Setting>,
    extensions: Vec<Setting>,
    authority: PublicKey,
    signature: Signature,
}

/// Whom a certificate is for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Role {
    /// Someone who logs in.
    User,
    /// A server.
    Host,
}

/// A critical option or an extension.
#[derive(Clone, Eq, PartialEq)]
struct Setting {
    name: Box<[u8]>,
    data: Box<[u8]>,
}

impl Certificate {
    /// Decodes the SSH wire form.
    pub fn from_bytes(blob: &[u8]) -> Result<Self, KeyError> {
        let mut reader = Reader::new(blob);
        let KeyType::Certificate(algorithm) = KeyType::from_name(reader.string()?)? else {
            return Err(KeyError::NotCertificate);
        };
        let _nonce = reader.string()?;
        let certificate = Self {
            key: PublicKey::read_fields(algorithm, &mut reader)?,
            serial: reader.u64()?,
            role: match reader.u32()? {
                1 => Role::User,
                2 => Role::Host,
                _ => return Err(KeyError::Malformed),
            },
            key_id: reader.text()?.into(),
            principals: read_list(&mut reader, |list| Ok(list.text()?.into()))?,
            validity: Timestamp(reader.u64()?)..Timestamp(reader.u64()?),
            critical_options: read_list(&mut reader, Setting::read)?,
            extensions: read_list(&mut reader, Setting::read)?,
            authority: {
                let _reserved = reader.string()?;
                // Only a plain key decodes here, so a certificate cannot act as a CA.
                PublicKey::from_bytes(reader.string()?)?
            },
            signed: blob.len() - reader.rest().len(),
            signature: Signature::from_bytes(reader.string()?).map_err(|_| Malformed)?,
            blob: blob.into(),
        };
        reader.finish()?;
        Ok(certificate)
    }

    /// The SSH wire form, exactly as it was read.
    pub fn as_bytes(&self) -> &[u8] {
        &self.blob
    }

    /// The certified key.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// The CA key that is said to have signed this.
    pub fn authority(&self) -> &PublicKey {
        &self.authority
    }

    /// The serial number that the CA chose, or 0.
    pub fn serial(&self) -> u64 {
        self.serial
    }

    /// Whether this is for a user or a host.
    pub fn role(&self) -> Role {
        self.role
    }

    /// The CA's label, for logs and revocation.
    pub fn key_id(&self) -> &[u8] {
        &self.key_id
    }

    /// The user or host names that this is for.
    pub fn principals(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.principals.iter().map(AsRef::as_ref)
    }

    /// When this is valid. The end is excluded.
    pub fn validity(&self) -> Range<Timestamp> {
        self.validity.clone()
    }
}

impl Setting {
    fn read(list: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            name: list.text()?.into(),
            data: list.string()?.into(),
        })
    }
}

fn read_list<'a, T>(
    reader: &mut Reader<'a>,
    item: impl Fn(&mut Reader<'a>) -> Result<T, Malformed>,
) -> Result<Vec<T>, Malformed> {
    let mut list = reader.nested()?;
    let mut items = Vec::new();
    while !list.is_empty() {
        if items.len() == MAX_LIST {
            return Err(Malformed);
        }
        items.push(item(&mut list)?);
    }
    Ok(items)
}

/// Parses `type base64 [comment]`, dropping the comment.
impl FromStr for Certificate {
    type Err = KeyError;

    fn from_str(line: &str) -> Result<Self, KeyError> {
        match line.parse()? {
            Credential::Certificate(certificate) => Ok(*certificate),
            Credential::Key(_) => Err(KeyError::NotCertificate),
        }
    }
}

/// Writes `type base64`.
impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        key_line::write(f, KeyType::Certificate(self.key.algorithm()), &self.blob)
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Certificate")
            .field("key", &self.key)
            .field("role", &self.role)
            .field("serial", &self.serial)
            .field("authority", &self.authority)
            .finish_non_exhaustive()
    }
}

/// OpenSSH's limit on principals, applied to options and extensions too.
const MAX_LIST: usize = 256;
