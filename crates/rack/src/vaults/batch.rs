//! Collects changes to the vaults, so that they can be committed together with the manifest.

use super::direct::DirectFile;
use super::{NewValue, Retention, Vault};
use crate::store::{Changes, Layout};
use crate::{Error, Grant, Rack};

/// Changes to the vaults that have not been made yet.
pub(crate) struct Batch {
    pub(super) changes: Changes,
    /// All values of `os.direct` share a file, which is read once and written once.
    pub(super) direct: DirectFile,
    pub(super) grants: Vec<Grant>,
}

/// What is left to do with a finished [`Batch`].
pub(crate) struct FinishedBatch {
    /// The files to commit.
    pub(crate) changes: Changes,
    /// The values to hand to the daemon after the commit.
    pub(crate) grants: Vec<Grant>,
}

impl Batch {
    /// Starts a batch. The caller must hold the store's lock until it is committed.
    pub(crate) fn new(layout: &Layout) -> Result<Self, Error> {
        Ok(Self {
            changes: Changes::default(),
            direct: DirectFile::read(layout)?,
            grants: Vec::new(),
        })
    }

    /// Puts a value in the vault that its entry names, and takes it out of every other.
    pub(crate) fn put(&mut self, rack: &Rack, new: NewValue<'_>) -> Result<(), Error> {
        let slug = new.entry.slug();
        let vault = new.entry.vault();

        // Above all, a key that moves to an encrypted vault must leave no plain copy behind.
        rack.store.delete_legacy_copy(slug, &mut self.changes);
        for other in Vault::SUPPORTED {
            if other != vault {
                other.backend().remove(rack, slug, self);
            }
        }

        vault.backend().put(rack, new, self)?;

        // The marker makes `get` say "locked". A value that only the daemon holds cannot be
        // unlocked again, so it must be reported as absent.
        let marker = rack.store.layout.marker(slug);
        if vault.retention() == Retention::UntilLocked {
            self.changes.delete(marker);
        } else if !safefs::exists(&marker) {
            self.changes.put(marker, Vec::new());
        }
        Ok(())
    }

    /// Takes a value out of every vault, and returns whether any had it.
    pub(crate) fn remove(&mut self, rack: &Rack, slug: &str) -> bool {
        let mut was_stored = false;
        for vault in Vault::SUPPORTED {
            was_stored |= vault.backend().remove(rack, slug, self);
        }

        self.changes.delete(rack.store.layout.marker(slug));
        was_stored
    }

    pub(crate) fn finish(mut self, layout: &Layout) -> Result<FinishedBatch, Error> {
        self.direct.save(layout, &mut self.changes)?;
        Ok(FinishedBatch {
            changes: self.changes,
            grants: self.grants,
        })
    }
}
