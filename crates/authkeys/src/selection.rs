//! The keys that a removal or a revocation is about.

use std::collections::HashSet;
use std::path::Path;

use keymat::{Certificate, Fingerprint, HashAlgorithm, KeyLine, PublicFileError, PublicKey};

use crate::AuthorizedKeys;
use crate::listing::{Content, Listing};

/// A set of keys, each given whole or by its fingerprint.
///
/// A fingerprint can also stand for a key that this crate cannot parse, such as a DSA key.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    lines: Vec<KeyLine>,
    keys: HashSet<PublicKey>,
    pub(crate) certificates: Vec<Certificate>,
    fingerprints: HashSet<Fingerprint>,
    /// The hashes that occur among `fingerprints`.
    hashes: Vec<HashAlgorithm>,
}

impl Selection {
    /// Selects every key in a file's bytes, which errors call `name`.
    ///
    /// This reads what [`keymat::parse_keys`] reads, and also DSA keys, RSA keys of any size and
    /// keys of unknown types. Options and host names before a key play no part.
    pub fn parse(bytes: &[u8], name: impl AsRef<Path>) -> Result<Self, PublicFileError> {
        let error = match keymat::parse_keys(bytes, &name) {
            Ok(keys) => return Ok(keys.into_iter().map(|listed| listed.key).collect()),
            Err(error @ PublicFileError::Key { .. }) => error,
            Err(error) => return Err(error),
        };

        let file = AuthorizedKeys::parse(bytes, name)?;
        if file.listings().count() < file.entries().count() {
            return Err(error);
        }

        let mut selection = Self::default();
        for listing in file.listings() {
            match listing.entry() {
                // A second key on the line would be left out unnoticed.
                Some(entry) if keymat::parse_keys(&entry.key_line().to_bytes(), "").is_err() => {
                    return Err(error);
                }
                Some(entry) => selection.insert(entry.key_line().clone()),
                None => selection.insert_fingerprint(listing.fingerprint(HashAlgorithm::Sha256)),
            }
        }
        Ok(selection)
    }

    /// Adds a key. A certificate stands for the key that it certifies.
    pub fn insert(&mut self, key: KeyLine) {
        self.certificates
            .extend(key.credential.certificate().cloned());
        if self.keys.insert(key.credential.key().clone()) {
            self.lines.push(key);
        }
    }

    /// Adds whichever key has this fingerprint.
    pub fn insert_fingerprint(&mut self, fingerprint: Fingerprint) {
        if !self.hashes.contains(&fingerprint.hash()) {
            self.hashes.push(fingerprint.hash());
        }
        self.fingerprints.insert(fingerprint);
    }

    /// Adds the whole key for each selected fingerprint that `file` lists.
    pub fn complete_from(&mut self, file: &AuthorizedKeys) {
        for listing in file.listings() {
            if let Some(entry) = listing.entry()
                && self.has_fingerprint_of(&listing)
            {
                self.insert(entry.key_line().clone());
            }
        }
    }

    /// Whether `key` is among the keys that were given whole.
    pub fn contains(&self, key: &PublicKey) -> bool {
        self.keys.contains(key)
    }

    /// The keys that were given whole, in their order.
    pub fn keys(&self) -> impl Iterator<Item = &KeyLine> {
        self.lines.iter()
    }

    /// The fingerprints that were given, in no particular order.
    pub fn fingerprints(&self) -> impl Iterator<Item = &Fingerprint> {
        self.fingerprints.iter()
    }

    pub(crate) fn matches(&self, listing: &Listing<'_>) -> bool {
        let has_key = match &listing.content {
            Content::Parsed(entry) => self.keys.contains(entry.key()),
            Content::Unparsed(_) => self.keys.iter().any(|key| listing.names(key)),
        };
        has_key || self.has_fingerprint_of(listing)
    }

    fn has_fingerprint_of(&self, listing: &Listing<'_>) -> bool {
        self.hashes
            .iter()
            .any(|&hash| self.fingerprints.contains(&listing.fingerprint(hash)))
    }
}

impl From<PublicKey> for Selection {
    fn from(key: PublicKey) -> Self {
        Self::from_iter([KeyLine::new(key, "")])
    }
}

impl From<Fingerprint> for Selection {
    fn from(fingerprint: Fingerprint) -> Self {
        let mut selection = Self::default();
        selection.insert_fingerprint(fingerprint);
        selection
    }
}

impl Extend<KeyLine> for Selection {
    fn extend<I: IntoIterator<Item = KeyLine>>(&mut self, keys: I) {
        for key in keys {
            self.insert(key);
        }
    }
}

impl FromIterator<KeyLine> for Selection {
    fn from_iter<I: IntoIterator<Item = KeyLine>>(keys: I) -> Self {
        let mut selection = Self::default();
        selection.extend(keys);
        selection
    }
}
