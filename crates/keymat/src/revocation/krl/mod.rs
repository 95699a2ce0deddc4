//! The binary format that `ssh-keygen -k` writes (OpenSSH's `PROTOCOL.krl`).
//!
//! A header is followed by sections, each a type byte and a string. A section of certificates
//! holds subsections of the same shape.

mod read;
mod serials;
mod write;

use std::collections::{BTreeMap, HashSet};
use std::time::SystemTime;

use sha1::Sha1;
use sha2::{Digest, Sha256};

use self::serials::Serials;
use super::listed::is_foreign_key;
use super::{Authority, Entry, EntryError, ForeignKey};
use crate::cert::Timestamp;
use crate::{Certificate, Fingerprint, PublicKey};

/// A key revocation list (KRL), to be listed or extended.
///
/// It keeps whatever it was read with, even keys that this crate cannot use. To ask whether a
/// key is revoked, convert it to a [`RevocationList`](super::RevocationList).
///
/// ```
/// use keymat::revocation::{Entry, Krl};
/// use keymat::{Credential, RevocationList};
///
/// let lost: Credential = "ssh-ed25519 \
///     AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB".parse()?;
///
/// // For a list on disk, use `Krl::add_to_file`.
/// let mut krl = Krl::new();
/// krl.add(&Entry::from(&lost))?;
///
/// let list = RevocationList::parse(&krl.to_bytes())?;
/// assert!(list.check(&lost).is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Krl {
    header: Header,
    /// The keys' blobs as they are stored, which is how OpenSSH compares them.
    keys: HashSet<Box<[u8]>>,
    /// The keys that are stored in another encoding than their usual one.
    respelled_keys: HashSet<PublicKey>,
    sha1: HashSet<[u8; 20]>,
    sha256: HashSet<[u8; 32]>,
    certificates: BTreeMap<Authority, Certificates>,
    /// The sections of extensions that are not critical, unread.
    extensions: Vec<Box<[u8]>>,
    pub(super) is_signed: bool,
}

impl Krl {
    /// A list of version 0 that revokes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number that goes up whenever the list changes.
    pub fn version(&self) -> u64 {
        self.header.version
    }

    /// When this version was made.
    pub fn generated(&self) -> Timestamp {
        Timestamp(self.header.generated)
    }

    /// The comment, which is usually empty.
    pub fn comment(&self) -> &[u8] {
        &self.header.comment
    }

    /// Raises the version by one, and dates the list `now`.
    pub fn next_version(&mut self, now: SystemTime) {
        self.header.version = self.header.version.saturating_add(1);
        self.header.generated = Timestamp::from(now).0;
    }

    /// All that the list revokes, in a fixed order. Neighbouring serial numbers are joined.
    pub fn entries(&self) -> Vec<Entry> {
        let mut entries = Vec::new();
        for blob in sorted(&self.keys) {
            entries.push(match PublicKey::from_bytes(blob) {
                Ok(key) => Entry::Key(key),
                Err(_) => Entry::ForeignKey(ForeignKey::new(blob)),
            });
        }
        for &hash in sorted(&self.sha256) {
            entries.push(Entry::Fingerprint(Fingerprint::Sha256(hash)));
        }
        for &hash in sorted(&self.sha1) {
            entries.push(Entry::Sha1(hash));
        }

        for (authority, revoked) in &self.certificates {
            for serials in revoked.serials.to_ranges() {
                entries.push(Entry::Serials {
                    authority: authority.clone(),
                    serials,
                });
            }
            for key_id in sorted(&revoked.key_ids) {
                entries.push(Entry::KeyId {
                    authority: authority.clone(),
                    key_id: key_id.to_vec(),
                });
            }
        }

        entries
    }

    /// Whether all of `entry` is listed, in that form. A key does not count for its hash.
    pub fn contains(&self, entry: &Entry) -> bool {
        match entry {
            Entry::Key(key) => self.keys.contains(key.as_bytes()),
            Entry::ForeignKey(key) => self.keys.contains(key.as_bytes()),
            Entry::Fingerprint(Fingerprint::Sha256(hash)) => self.sha256.contains(hash),
            Entry::Fingerprint(Fingerprint::Md5(_)) => false,
            Entry::Sha1(hash) => self.sha1.contains(hash),
            Entry::Serials { authority, serials } => self
                .certificates
                .get(authority)
                .is_some_and(|revoked| revoked.serials.contains_all(serials)),
            Entry::KeyId { authority, key_id } => self
                .certificates
                .get(authority)
                .is_some_and(|revoked| revoked.key_ids.contains(key_id.as_slice())),
        }
    }

    /// Adds `entry`, and returns whether any of it is new. The version stays as it is.
    pub fn add(&mut self, entry: &Entry) -> Result<bool, EntryError> {
        match entry {
            Entry::Key(key) => Ok(self.keys.insert(key.as_bytes().into())),
            Entry::ForeignKey(key) => Ok(self.keys.insert(key.as_bytes().into())),
            Entry::Fingerprint(Fingerprint::Sha256(hash)) => Ok(self.sha256.insert(*hash)),
            Entry::Fingerprint(Fingerprint::Md5(_)) => Err(EntryError::Md5),
            Entry::Sha1(hash) => Ok(self.sha1.insert(*hash)),
            Entry::Serials { authority, serials } => {
                if serials.is_empty() {
                    return Err(EntryError::EmptyRange(serials.clone()));
                }
                if serials.contains(&NO_SERIAL) {
                    return Err(EntryError::SerialZero);
                }
                Ok(self.section_for(authority)?.serials.insert(serials))
            }
            Entry::KeyId { authority, key_id } => {
                if key_id.contains(&0) {
                    return Err(EntryError::KeyId);
                }
                let key_ids = &mut self.section_for(authority)?.key_ids;
                Ok(key_ids.insert(key_id.as_slice().into()))
            }
        }
    }

    /// Whether `key` is listed, whole or by a hash.
    pub(super) fn has_key(&self, key: &PublicKey) -> bool {
        self.keys.contains(key.as_bytes())
            || self.respelled_keys.contains(key)
            || self.sha1.contains(&Sha1::digest(key.as_bytes()).0)
            || self.sha256.contains(&Sha256::digest(key.as_bytes()).0)
    }

    /// Whether `certificate` is listed by its serial number or key ID.
    pub(super) fn has_certificate(&self, certificate: &Certificate) -> bool {
        let signer = Authority::Key(certificate.authority().clone());

        [Authority::Any, signer]
            .iter()
            .filter_map(|authority| self.certificates.get(authority))
            .any(|revoked| revoked.contains(certificate))
    }

    fn section_for(&mut self, authority: &Authority) -> Result<&mut Certificates, EntryError> {
        // OpenSSH takes any bytes for a revoked key, but it decodes the key of a CA.
        if let Authority::Foreign(key) = authority
            && !is_foreign_key(key.as_bytes())
        {
            return Err(EntryError::UnknownAuthority);
        }

        Ok(self.certificates.entry(authority.clone()).or_default())
    }
}

#[derive(Clone, Debug, Default)]
struct Header {
    version: u64,
    generated: u64,
    /// None is defined.
    flags: u64,
    comment: Box<[u8]>,
}

/// The certificates revoked for one CA.
#[derive(Clone, Debug, Default)]
struct Certificates {
    serials: Serials,
    key_ids: HashSet<Box<[u8]>>,
    /// The subsections of extensions that are not critical, unread.
    extensions: Vec<Box<[u8]>>,
}

impl Certificates {
    fn contains(&self, certificate: &Certificate) -> bool {
        self.key_ids.contains(certificate.key_id()) || self.serials.contains(certificate.serial())
    }
}

fn sorted<T: Ord>(set: &HashSet<T>) -> Vec<&T> {
    let mut items: Vec<_> = set.iter().collect();
    items.sort_unstable();
    items
}

pub(super) const MAGIC: &[u8] = b"SSHKRL\n\0";
const FORMAT_VERSION: u32 = 1;
/// The serial of a certificate whose CA chose none. It cannot be revoked.
pub(super) const NO_SERIAL: u64 = 0;

const SECTION_CERTIFICATES: u8 = 1;
const SECTION_KEYS: u8 = 2;
const SECTION_SHA1: u8 = 3;
const SECTION_SIGNATURE: u8 = 4;
const SECTION_SHA256: u8 = 5;
const SECTION_EXTENSION: u8 = 255;

// The subsections of `SECTION_CERTIFICATES`.
const SERIAL_LIST: u8 = 0x20;
const SERIAL_RANGE: u8 = 0x21;
const SERIAL_BITMAP: u8 = 0x22;
const KEY_IDS: u8 = 0x23;
const CERTIFICATE_EXTENSION: u8 = 0x39;
