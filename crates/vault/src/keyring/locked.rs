//! SSH keys that have a passphrase, and the choice of which one to ask the user about.

use std::path::PathBuf;

use keymat::{KeyFile, PublicKey};

use crate::{Header, Recipient, Search};

/// The SSH keys that have a passphrase and have not been tried, in the order they were found.
#[derive(Default)]
pub(super) struct LockedKeys(Vec<LockedKey>);

impl LockedKeys {
    /// Adds an encrypted key file, unless another file with the same key is here already.
    pub(super) fn add(&mut self, file: KeyFile) {
        let public_key = match file.public_line() {
            Ok(line) => Some(line.credential.key().clone()),
            // A PEM file encrypts the public half too. It can still be unlocked.
            Err(_) => None,
        };

        let is_duplicate =
            public_key.is_some() && self.0.iter().any(|known| known.public_key == public_key);
        if !is_duplicate {
            self.0.push(LockedKey { file, public_key });
        }
    }

    /// Whether `recipient` is known to be one of these keys.
    pub(super) fn contains(&self, recipient: &Recipient) -> bool {
        self.0
            .iter()
            .filter_map(|locked| locked.public_key.as_ref())
            .any(|key| recipient.is_key(key))
    }

    /// Removes and returns the key that is likeliest to open the file, if any might.
    pub(super) fn take_likeliest(&mut self, header: &Header, search: &Search) -> Option<KeyFile> {
        let index = *self.rank(header, search).first()?;
        Some(self.0.remove(index).file)
    }

    /// The paths of the keys that might open the file, the likeliest first.
    pub(super) fn likely_paths(&self, header: &Header, search: &Search) -> Vec<PathBuf> {
        self.rank(header, search)
            .into_iter()
            .map(|index| self.0[index].file.path().to_owned())
            .collect()
    }

    /// The indices of the keys that open the file, followed by those of the keys that might.
    fn rank(&self, header: &Header, search: &Search) -> Vec<usize> {
        let mut certain = Vec::new();
        let mut possible = Vec::new();
        for (index, locked) in self.0.iter().enumerate() {
            match locked.would_open(header, search) {
                WouldOpen::Yes => certain.push(index),
                WouldOpen::Maybe => possible.push(index),
                WouldOpen::No => {}
            }
        }

        [certain, possible].concat()
    }
}

struct LockedKey {
    file: KeyFile,
    /// `None` if even the public half cannot be read without the passphrase.
    public_key: Option<PublicKey>,
}

impl LockedKey {
    /// Judges, without the passphrase, whether this key would open the file that has `header`.
    fn would_open(&self, header: &Header, search: &Search) -> WouldOpen {
        let is_explicit = search.is_explicit(self.file.path());

        // There is nothing to judge an unknown key by, except that the user named it.
        let Some(key) = &self.public_key else {
            return if is_explicit {
                WouldOpen::Maybe
            } else {
                WouldOpen::No
            };
        };

        if header.has_ssh_stanza_for(key) {
            WouldOpen::Yes
        } else if header.may_have_x25519_stanza_for(key)
            && (is_explicit || search.may_be_recipient(key))
        {
            WouldOpen::Maybe
        } else {
            WouldOpen::No
        }
    }
}

enum WouldOpen {
    Yes,
    Maybe,
    No,
}
