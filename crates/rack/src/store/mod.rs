//! The files under `~/.rhachet/keyrack`: reading them, locking them and changing them.
//!
//! They are also the files of rhachet's keyrack, which this crate calls "the original tool".
//! Either program must be able to open what the other wrote.
//!
//! To *seal* is to encrypt with age. The *sidecar* is an unencrypted file that goes with the
//! manifest.

mod entry;
mod files;
mod journal;
mod keyring;
mod layout;
mod manifest;
mod recipient;
mod reseal;
mod sidecar;

use std::sync::Arc;

use safefs::{Limit, Lock};
use vault::{Keyring, OpenError, Sealer};

pub use self::entry::Entry;
pub(crate) use self::files::{list_folder, read_if_present, read_sealed_value};
pub(crate) use self::journal::Changes;
pub(crate) use self::layout::Layout;
pub(crate) use self::manifest::Manifest;
pub use self::recipient::NamedRecipient;
pub(crate) use self::recipient::{check_label, usable_recipients};
pub(crate) use self::reseal::IfUnreadable;
use self::sidecar::Sidecar;
use crate::{Context, Error, ErrorKind};

/// One owner's store.
#[derive(Debug)]
pub(crate) struct Store {
    context: Arc<Context>,
    pub(crate) layout: Layout,
    /// The private keys. They are looked for when first needed, which `get` usually avoids.
    keyring: Option<Keyring>,
}

/// The decrypted manifest. No other command can change the store until this is dropped.
pub(crate) struct LockedStore {
    pub(crate) manifest: Manifest,
    pub(crate) sidecar: Sidecar,
    /// The purpose of an interrupted change that was finished while the store was being opened.
    recovered: Option<String>,
    _lock: Lock,
}

impl LockedStore {
    /// Whether opening the store finished an interrupted change that had this purpose.
    pub(crate) fn has_recovered(&self, purpose: &str) -> bool {
        self.recovered.as_deref() == Some(purpose)
    }
}

impl Store {
    pub(crate) fn new(context: Arc<Context>) -> Self {
        Self {
            layout: Layout::new(&context),
            keyring: None,
            context,
        }
    }

    /// Locks a new, empty store, for the caller to commit. Returns `None` if there is one already.
    pub(crate) fn create(
        &self,
        recipients: Vec<NamedRecipient>,
    ) -> Result<Option<LockedStore>, Error> {
        let lock = self.lock()?;
        journal::recover(&self.layout)?;
        if safefs::exists(&self.layout.manifest) {
            return Ok(None);
        }

        Ok(Some(LockedStore {
            manifest: Manifest::new(&self.layout.manifest, &self.context.owner, recipients),
            sidecar: Sidecar::default(),
            recovered: None,
            _lock: lock,
        }))
    }

    /// Decrypts the manifest and locks the store.
    pub(crate) fn open(&mut self) -> Result<LockedStore, Error> {
        // Decrypt before taking the lock, so that a passphrase prompt holds nobody else up.
        let recovered_before_lock = self.recover_if_needed()?;
        let sealed_before_lock = self.read_sealed_manifest()?;
        let mut manifest = self.decrypt_manifest(&sealed_before_lock)?;

        let lock = self.lock()?;
        let recovered = journal::recover(&self.layout)?;

        // Another command may have changed the store in the meantime.
        let sealed = self.read_sealed_manifest()?;
        if sealed != sealed_before_lock {
            manifest = self.decrypt_manifest(&sealed)?;
        }

        Ok(LockedStore {
            manifest,
            sidecar: self.read_sidecar()?,
            recovered: recovered.or(recovered_before_lock),
            _lock: lock,
        })
    }

    /// Writes the manifest together with `changes`: all of them, or none.
    pub(crate) fn commit(
        &self,
        locked: &mut LockedStore,
        mut changes: Changes,
    ) -> Result<(), Error> {
        let sealer = self.sealer(&locked.manifest)?;
        let sealed = sealer.seal(locked.manifest.to_json().expose())?;
        if sealed.len() as u64 > MANIFEST_LIMIT.bytes() {
            return Err(Error::new(
                ErrorKind::StoreFull,
                format_args!("the manifest would be over its limit of {MANIFEST_LIMIT}"),
            ));
        }

        locked.sidecar.update(&locked.manifest, &sealed);
        changes.put(self.layout.sidecar(), locked.sidecar.to_json());
        changes.put(self.layout.manifest.clone(), sealed);
        changes.apply(&self.layout)
    }

    /// Fails unless there is a manifest that can be read. It decrypts nothing.
    pub(crate) fn check_exists(&self) -> Result<(), Error> {
        self.recover_if_needed()?;
        self.read_sealed_manifest()?;
        Ok(())
    }

    /// Decrypts the manifest, for a command that changes nothing and so needs no lock.
    pub(crate) fn read_manifest(&mut self) -> Result<Manifest, Error> {
        self.recover_if_needed()?;
        let sealed = self.read_sealed_manifest()?;
        self.decrypt_manifest(&sealed)
    }

    /// The store's recipients, if they can be learnt without a prompt.
    pub(crate) fn recipients_without_prompt(
        &mut self,
    ) -> Result<Option<Vec<NamedRecipient>>, Error> {
        self.recover_if_needed()?;
        let sealed = self.read_sealed_manifest()?;
        if let Some(recipients) = self.read_sidecar()?.recipients_of(&sealed) {
            return Ok(Some(recipients.to_vec()));
        }

        // A caller that needs the answer goes on to `read_manifest`, which reports any failure.
        let Ok(Some(plaintext)) = self.keyring()?.open_unattended(&sealed) else {
            return Ok(None);
        };
        let manifest = Manifest::parse(&plaintext, &self.layout.manifest)?;
        Ok(Some(manifest.recipients))
    }

    /// Encrypts to all of the manifest's recipients. It fails if any of them is unusable.
    pub(crate) fn sealer(&self, manifest: &Manifest) -> Result<Sealer, Error> {
        let mut recipients = Vec::new();
        for named in &manifest.recipients {
            recipients.push(named.recipient()?);
        }
        Ok(Sealer::new(&recipients, &self.context.ui)?)
    }

    pub(crate) fn keyring(&mut self) -> Result<&mut Keyring, Error> {
        let keyring = match self.keyring.take() {
            Some(keyring) => keyring,
            None => keyring::load(self)?,
        };
        Ok(self.keyring.insert(keyring))
    }

    fn lock(&self) -> Result<Lock, Error> {
        safefs::create_private_dir(&self.layout.meta())?;
        Ok(Lock::acquire(&self.layout.lock())?)
    }

    /// Finishes or discards an interrupted change. It takes the lock only if there is one.
    fn recover_if_needed(&self) -> Result<Option<String>, Error> {
        if !journal::is_pending(&self.layout) {
            return Ok(None);
        }

        let _lock = self.lock()?;
        journal::recover(&self.layout)
    }

    fn read_sidecar(&self) -> Result<Sidecar, Error> {
        Sidecar::read(&self.layout.sidecar(), &self.context)
    }

    fn read_sealed_manifest(&self) -> Result<Vec<u8>, Error> {
        if let Some(sealed) = read_if_present(&self.layout.manifest, MANIFEST_LIMIT)? {
            return Ok(sealed);
        }

        let owner = &self.context.owner;
        let message = format!("there is no store for the owner {owner}");
        let remedy = format!("make one with: keyrack init{}", owner.flag());
        Err(Error::new(ErrorKind::NoStore, message).with_remedy(remedy))
    }

    fn decrypt_manifest(&mut self, sealed: &[u8]) -> Result<Manifest, Error> {
        let cause = match self.keyring()?.open(sealed) {
            Ok(plaintext) => return Manifest::parse(&plaintext, &self.layout.manifest),
            Err(cause) => cause,
        };

        let no_key_fits = matches!(cause, OpenError::NoIdentity(_));
        let mut error = Error::wrap(ErrorKind::Decryption, cause).in_file(&self.layout.manifest);
        if no_key_fits {
            error = error.with_remedy(self.remedy_for_missing_key(sealed)?);
        }
        Err(error)
    }

    fn remedy_for_missing_key(&self, sealed: &[u8]) -> Result<String, Error> {
        let mut remedy = String::from("name a key with --prikey");

        let sidecar = self.read_sidecar()?;
        if let Some(recipients) = sidecar.recipients_of(sealed)
            && !recipients.is_empty()
        {
            remedy.push_str("; the store is encrypted to:");
            for recipient in recipients {
                remedy.push_str(&format!("\n  {recipient}"));
            }
        }
        Ok(remedy)
    }
}

/// This is room for over 30,000 entries.
const MANIFEST_LIMIT: Limit = Limit::mebibytes(16);
