//! Encrypts every value afresh, as a change of recipients requires.

use std::path::PathBuf;

use safefs::Printable;

use super::{Changes, LockedStore, Manifest, Store, read_sealed_value};
use crate::{Error, ErrorKind, Vault};

/// What to do about a value that no key here opens.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum IfUnreadable {
    Fail,
    /// Warn, and leave its file as it is.
    Skip,
}

struct SealedValue {
    /// `None` for a file that the manifest has no entry for.
    slug: Option<String>,
    /// Where the new ciphertext goes.
    target: PathBuf,
    ciphertext: Vec<u8>,
}

impl Store {
    /// Commits `changes` together with every value, encrypted to the manifest's recipients.
    pub(crate) fn reseal_and_commit(
        &mut self,
        locked: &mut LockedStore,
        mut changes: Changes,
        if_unreadable: IfUnreadable,
    ) -> Result<(), Error> {
        let sealer = self.sealer(&locked.manifest)?;
        let values = self.values_to_reseal(&locked.manifest)?;

        let ciphertexts: Vec<_> = values.iter().map(|value| &value.ciphertext[..]).collect();
        let plaintexts = self.keyring()?.open_all(&ciphertexts);

        for (value, plaintext) in values.into_iter().zip(plaintexts) {
            match plaintext {
                Ok(plaintext) => {
                    changes.put(value.target, sealer.seal(&plaintext)?);
                    if let Some(slug) = &value.slug {
                        self.delete_legacy_copy(slug, &mut changes);
                    }
                }
                Err(error) => self.report_unreadable(&value, error, if_unreadable)?,
            }
        }

        self.commit(locked, changes)
    }

    /// Deletes a value's file at the legacy path, unless another owner might be using it.
    pub(crate) fn delete_legacy_copy(&self, slug: &str, changes: &mut Changes) {
        let path = self.layout.legacy_secure_value(slug);
        if !safefs::exists(&path) {
            return;
        }

        if self.layout.has_other_owners() {
            let path = Printable::path(&path);
            self.context.warn(format_args!(
                "{path} has an older copy of {slug}; delete it unless another owner uses it"
            ));
        } else {
            changes.delete(path);
        }
    }

    fn values_to_reseal(&self, manifest: &Manifest) -> Result<Vec<SealedValue>, Error> {
        let mut values = Vec::new();

        for entry in manifest.entries() {
            // A value with a recipient of its own is not encrypted to the store's.
            if entry.vault() == Vault::Secure && entry.vault_recipient().is_some() {
                continue;
            }

            if let Some(path) = self.layout.find_secure_value(entry.slug())
                && let Some(ciphertext) = read_sealed_value(&path)?
            {
                values.push(SealedValue {
                    slug: Some(entry.slug().to_owned()),
                    target: self.layout.secure_value(entry.slug()),
                    ciphertext,
                });
            }
        }

        // A race in the original tool loses entries but leaves their files. Those must not stay
        // readable to a key that is being removed.
        for path in self.layout.orphaned_values(manifest) {
            if let Some(ciphertext) = read_sealed_value(&path)? {
                values.push(SealedValue {
                    slug: None,
                    target: path,
                    ciphertext,
                });
            }
        }
        Ok(values)
    }

    /// Fails or warns, as `if_unreadable` says, about a value that did not open.
    ///
    /// A file with no entry is never more than a warning, since no command can set or delete it.
    fn report_unreadable(
        &self,
        value: &SealedValue,
        error: vault::OpenError,
        if_unreadable: IfUnreadable,
    ) -> Result<(), Error> {
        if let Some(slug) = &value.slug
            && if_unreadable == IfUnreadable::Fail
        {
            let message = format!("cannot re-encrypt {slug}: {error}");
            let remedy = "name its key with --prikey, set or delete it, \
                          or pass --force to leave it as it is";
            return Err(Error::new(ErrorKind::Decryption, message)
                .in_file(&value.target)
                .with_remedy(remedy)
                .with_source(error));
        }

        let message = format!("not re-encrypted: {error}");
        let warning = Error::new(ErrorKind::Decryption, message).in_file(&value.target);
        self.context.warn(warning);
        Ok(())
    }
}
