//! The things that a KRL can list.

use std::fmt;
use std::ops::RangeInclusive;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use safefs::Printable;

use super::foreign::ForeignKey;
use super::krl::NO_SERIAL;
use crate::{Certificate, Credential, Fingerprint, PublicKey};

/// One thing that a KRL revokes.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Entry {
    /// A key, together with every certificate for it and every certificate that it signed.
    Key(PublicKey),
    /// A key that this crate cannot read.
    ForeignKey(ForeignKey),
    /// The key with this fingerprint, which must be SHA-256.
    Fingerprint(Fingerprint),
    /// The key with this SHA-1 hash.
    Sha1([u8; 20]),
    /// The certificates with these serial numbers.
    Serials {
        /// Who signed them.
        authority: Authority,
        /// The numbers, which start at 1.
        serials: RangeInclusive<u64>,
    },
    /// The certificates with this key ID, including any that are issued later.
    KeyId {
        /// Who signed them.
        authority: Authority,
        /// The ID.
        key_id: Vec<u8>,
    },
}

/// The entry that `ssh-keygen -k` makes: a key itself, or a certificate's serial number, or the
/// key ID of a certificate that has no serial number.
impl From<&Credential> for Entry {
    fn from(credential: &Credential) -> Self {
        match credential {
            Credential::Key(key) => Self::Key(key.clone()),
            Credential::Certificate(certificate) => Self::for_certificate(certificate),
        }
    }
}

impl Entry {
    fn for_certificate(certificate: &Certificate) -> Self {
        let authority = Authority::Key(certificate.authority().clone());
        match certificate.serial() {
            NO_SERIAL => Self::KeyId {
                authority,
                key_id: certificate.key_id().to_vec(),
            },
            serial => Self::Serials {
                authority,
                serials: serial..=serial,
            },
        }
    }
}

/// Writes a phrase such as `serials 5-9 from any CA`, made safe for a terminal.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(key) => write!(f, "key {} ({})", key.fingerprint(), key.algorithm()),
            Self::ForeignKey(key) => write!(f, "key {} ({})", key.fingerprint(), key.type_name()),
            Self::Fingerprint(fingerprint) => write!(f, "key {fingerprint}"),
            Self::Sha1(hash) => write!(f, "key SHA1:{}", STANDARD_NO_PAD.encode(hash)),
            Self::Serials { authority, serials } if serials.start() == serials.end() => {
                write!(f, "serial {} from {authority}", serials.start())
            }
            Self::Serials { authority, serials } => {
                write!(
                    f,
                    "serials {}-{} from {authority}",
                    serials.start(),
                    serials.end()
                )
            }
            Self::KeyId { authority, key_id } => {
                write!(f, "ID \"{}\" from {authority}", Printable(key_id))
            }
        }
    }
}

/// The CA whose certificates an [`Entry`] is about.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Authority {
    /// Every CA.
    Any,
    /// The CA with this key.
    Key(PublicKey),
    /// A CA whose key this crate cannot read.
    Foreign(ForeignKey),
}

impl Authority {
    /// The fingerprint of the CA's key, or `None` for every CA.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        match self {
            Self::Any => None,
            Self::Key(key) => Some(key.fingerprint()),
            Self::Foreign(key) => Some(key.fingerprint()),
        }
    }
}

/// Writes `CA` and a fingerprint, or `any CA`.
impl fmt::Display for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.fingerprint() {
            Some(fingerprint) => write!(f, "CA {fingerprint}"),
            None => f.write_str("any CA"),
        }
    }
}

/// Why an entry cannot go into a KRL. OpenSSH would refuse the whole list, and so every key.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum EntryError {
    /// The serial numbers include 0.
    #[error(
        "serial 0 cannot be revoked, since it means that a certificate has no serial number; \
         revoke such a certificate by its ID"
    )]
    SerialZero,
    /// The last serial number is lower than the first.
    #[error("the range of serials {}-{} ends before it starts", .0.start(), .0.end())]
    EmptyRange(RangeInclusive<u64>),
    /// The key ID has a NUL.
    #[error("a certificate's ID cannot have a NUL character")]
    KeyId,
    /// The fingerprint is MD5.
    #[error("a KRL cannot hold an MD5 fingerprint; give the SHA256 one, or the key")]
    Md5,
    /// The CA has a key that OpenSSH does not read.
    #[error("OpenSSH cannot read the CA's key")]
    UnknownAuthority,
}
