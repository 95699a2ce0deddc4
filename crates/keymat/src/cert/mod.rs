//! OpenSSH certificates (`PROTOCOL.certkeys`).
//!
//! A certificate is a public key that a certificate authority (CA) has signed, together with
//! the names that it is good for and the time when it is valid.
//!
//! Parsing a certificate does not verify it. [`Certificate::verify_host`] and
//! [`Certificate::verify_user`] do, at a time that the caller passes in. With the feature
//! `issue`, `CertificateBuilder` makes one.

#[cfg(feature = "issue")]
mod builder;
mod check;
#[cfg(feature = "issue")]
mod claims;
mod file;
mod options;
#[cfg(feature = "issue")]
mod principal;
mod terms;
mod time;

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::str::FromStr;

#[cfg(feature = "issue")]
pub use builder::{CertificateBuilder, IssueError};
pub use check::CertificateError;
pub use file::SaveError;
pub use options::CertificateOption;
#[cfg(feature = "issue")]
pub use principal::PrincipalError;
pub use terms::{Permissions, Terms};
pub use time::Timestamp;

use crate::wire::{Malformed, Reader};
use crate::{Credential, KeyError, KeyType, PublicKey, Signature, key_line};

/// A key, the claims made for it, and a CA's signature over both.
#[derive(Clone)]
pub struct Certificate {
    blob: Box<[u8]>,
    /// How much of `blob` the signature covers.
    signed_len: usize,
    key: PublicKey,
    serial: u64,
    role: Role,
    key_id: Box<[u8]>,
    principals: Vec<Box<[u8]>>,
    validity: Range<Timestamp>,
    critical_options: Vec<CertificateOption>,
    extensions: Vec<CertificateOption>,
    authority: PublicKey,
    signature: Signature,
}

impl Certificate {
    /// Decodes the SSH wire form.
    pub fn from_bytes(blob: &[u8]) -> Result<Self, KeyError> {
        let mut reader = Reader::new(blob);
        let key = read_certified_key(&mut reader)?;
        let serial = reader.u64()?;
        let role = Role::read(&mut reader)?;
        let key_id = reader.c_string()?.into();
        let principals = read_list(&mut reader, read_principal)?;
        let valid_after = Timestamp(reader.u64()?);
        let valid_before = Timestamp(reader.u64()?);
        let critical_options = read_list(&mut reader, CertificateOption::read)?;
        let extensions = read_list(&mut reader, CertificateOption::read)?;
        let _reserved = reader.string()?;

        // Only a plain key decodes here, so a certificate cannot act as a CA.
        let authority = PublicKey::from_bytes(reader.string()?)?;

        // The signature covers everything before it.
        let signed_len = blob.len() - reader.rest().len();
        let signature = Signature::from_bytes(reader.string()?).map_err(|_| Malformed)?;
        reader.finish()?;

        Ok(Self {
            blob: blob.into(),
            signed_len,
            key,
            serial,
            role,
            key_id,
            principals,
            validity: valid_after..valid_before,
            critical_options,
            extensions,
            authority,
            signature,
        })
    }

    /// The SSH wire form, exactly as it was read.
    pub fn as_bytes(&self) -> &[u8] {
        &self.blob
    }

    /// The certified key.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// The CA key that the certificate names as its signer. Only verifying shows that it is.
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

    /// The options that a verifier must understand, such as `force-command`, in their order.
    pub fn critical_options(&self) -> &[CertificateOption] {
        &self.critical_options
    }

    /// The options that a verifier may ignore, such as `permit-pty`, in their order.
    pub fn extensions(&self) -> &[CertificateOption] {
        &self.extensions
    }

    /// The CA's signature.
    pub fn signature(&self) -> &Signature {
        &self.signature
    }
}

// Every other field was read from the blob, so the blob alone says which certificate this is.
impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.blob == other.blob
    }
}

impl Eq for Certificate {}

impl Hash for Certificate {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.blob.hash(state);
    }
}

impl Ord for Certificate {
    fn cmp(&self, other: &Self) -> Ordering {
        self.blob.cmp(&other.blob)
    }
}

impl PartialOrd for Certificate {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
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

/// Whom a certificate is for.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub enum Role {
    /// Someone who logs in.
    User,
    /// A server.
    Host,
}

impl Role {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let code = reader.u32()?;
        [Self::User, Self::Host]
            .into_iter()
            .find(|role| role.code() == code)
            .ok_or(Malformed)
    }

    /// The number that stands for the role in a certificate.
    fn code(self) -> u32 {
        match self {
            Self::User => 1,
            Self::Host => 2,
        }
    }
}

/// Writes `user` or `host`.
impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::User => "user",
            Self::Host => "host",
        })
    }
}

/// Reads a certificate from its start to the end of its key.
pub(crate) fn read_certified_key(reader: &mut Reader<'_>) -> Result<PublicKey, KeyError> {
    let KeyType::Certificate(algorithm) = KeyType::read(reader)? else {
        return Err(KeyError::NotCertificate);
    };

    let _nonce = reader.string()?;
    PublicKey::read_fields(algorithm, reader)
}

/// Reads a string that holds any number of items, one after another.
fn read_list<'a, T>(
    reader: &mut Reader<'a>,
    read_item: impl Fn(&mut Reader<'a>) -> Result<T, Malformed>,
) -> Result<Vec<T>, Malformed> {
    let mut list = reader.nested()?;
    let mut items = Vec::new();

    while !list.is_empty() {
        if items.len() == MAX_LIST_LEN {
            return Err(Malformed);
        }
        items.push(read_item(&mut list)?);
    }

    Ok(items)
}

fn read_principal(list: &mut Reader<'_>) -> Result<Box<[u8]>, Malformed> {
    Ok(list.c_string()?.into())
}

/// OpenSSH's limit on principals, which we apply to options and extensions too.
const MAX_LIST_LEN: usize = 256;
