//! The files under `~/.rhachet/keyrack`, and opening them under a lock.

mod direct;
mod journal;
mod layout;
mod manifest;
mod sidecar;

use std::path::Path;

pub(crate) use direct::Direct;
pub(crate) use journal::Changes;
pub(crate) use layout::Layout;
pub(crate) use manifest::Manifest;
pub use manifest::{Entry, NamedRecipient};
use safefs::{Input, Limit, Lock};
pub(crate) use sidecar::Sidecar;
use vault::{Keyring, OpenError, Sealer, Search};

use crate::{Error, Rack};

/// The decrypted manifest, while no other command can change the store.
pub(crate) struct Store {
    pub(crate) manifest: Manifest,
    pub(crate) sidecar: Sidecar,
    /// The purpose of a change that was cut off, and has just been finished.
    pub(crate) recovered: Option<String>,
    pub(crate) _lock: Lock,
}

impl Rack {
    /// Every entry, in the order of their slugs.
    pub fn list(&mut self) -> Result<Vec<Entry>, Error> {
        let mut entries: Vec<_> = self.read()?.0.entries().collect();
        entries.sort_by(|a, b| a.slug().cmp(b.slug()));
        Ok(entries)
    }

    /// Whom the store is encrypted to, from the manifest itself.
    pub fn recipients(&mut self) -> Result<Vec<NamedRecipient>, Error> {
        Ok(self.read()?.0.holders)
    }

    /// The same with no prompt, from the copy beside the manifest if that is current.
    pub(crate) fn holders_unattended(&mut self) -> Result<Option<Vec<NamedRecipient>>, Error> {
        let (sealed, _) = self.sealed()?;
        let sidecar = Sidecar::read(&self.layout, &self.context)?;
        if let Some(holders) = sidecar.holders_of(&sealed) {
            return Ok(Some(holders.to_vec()));
        }
        let plain = self.keyring()?.open_unattended(&sealed).ok().flatten();
        plain
            .map(|plain| Ok(Manifest::parse(&plain, &self.layout.manifest)?.holders))
            .transpose()
    }

    pub(crate) fn open(&mut self) -> Result<Store, Error> {
        // Any prompt comes before the lock, so that a slow typist holds nobody up.
        let (mut manifest, seen, earlier) = self.read()?;
        let (lock, recovered) = self.lock()?;
        let sealed = self.read_manifest()?;
        if sealed != seen {
            manifest = self.decrypt(&sealed)?;
        }
        let sidecar = Sidecar::read(&self.layout, &self.context)?;
        Ok(Store {
            manifest,
            sidecar,
            recovered: recovered.or(earlier),
            _lock: lock,
        })
    }

    /// Takes the lock, and finishes or discards a change that was cut off.
    pub(crate) fn lock(&self) -> Result<(Lock, Option<String>), Error> {
        safefs::create_private_dir(&self.layout.meta())?;
        let lock = Lock::acquire(&self.layout.lock())?;
        Ok((lock, journal::recover(&self.layout)?))
    }

    /// Writes the manifest and `changes`: all of them, or none.
    pub(crate) fn commit(&self, store: &mut Store, mut changes: Changes) -> Result<(), Error> {
        let sealed = self
            .sealer(&store.manifest)?
            .seal(&store.manifest.to_bytes())?;
        if sealed.len() as u64 > MANIFEST.bytes() {
            return Err(Error::precondition(format_args!(
                "the manifest would be over its limit of {MANIFEST}"
            )));
        }
        store.sidecar.describe(&store.manifest, &sealed);
        changes.put(self.layout.sidecar(), store.sidecar.to_bytes());
        changes.put(self.layout.manifest.clone(), sealed);
        changes.apply(&self.layout)
    }

    pub(crate) fn sealer(&self, manifest: &Manifest) -> Result<Sealer, Error> {
        let recipients = manifest
            .holders
            .iter()
            .map(NamedRecipient::recipient)
            .collect::<Result<Vec<_>, _>>()?;
        Ok(Sealer::new(&recipients, &self.context.ui)?)
    }

    pub(crate) fn keyring(&mut self) -> Result<&mut Keyring, Error> {
        let keyring = match self.keyring.take() {
            Some(keyring) => keyring,
            None => {
                let (context, sidecar) =
                    (&self.context, Sidecar::read(&self.layout, &self.context)?);
                if context.keys.iter().any(|path| is_key_text(path)) {
                    return Err(Error::request(
                        "--prikey takes the path of a key, not the key itself",
                    ));
                }
                let mut search = Search::new(&context.home);
                search.explicit.clone_from(&context.keys);
                search.agent.clone_from(&context.agent);
                search.paths.splice(..0, self.layout.owner_key.clone());
                search.paths.push(self.layout.plugin_identities());
                let holders = self
                    .read_manifest()
                    .ok()
                    .and_then(|sealed| sidecar.holders_of(&sealed));
                search.recipients = holders
                    .map(|holders| holders.iter().flat_map(NamedRecipient::recipient).collect());
                search.enrolments = sidecar.enrolments;
                Keyring::new(search, context.ui.clone()).map_err(Error::request)?
            }
        };
        Ok(self.keyring.insert(keyring))
    }

    pub(crate) fn require_store(&self) -> Result<(), Error> {
        self.sealed().map(drop)
    }

    fn read(&mut self) -> Result<(Manifest, Vec<u8>, Option<String>), Error> {
        let (sealed, recovered) = self.sealed()?;
        Ok((self.decrypt(&sealed)?, sealed, recovered))
    }

    fn sealed(&self) -> Result<(Vec<u8>, Option<String>), Error> {
        let recovered = if journal::is_pending(&self.layout) {
            self.lock()?.1
        } else {
            None
        };
        Ok((self.read_manifest()?, recovered))
    }

    fn read_manifest(&self) -> Result<Vec<u8>, Error> {
        let owner = &self.context.owner;
        let absent = || {
            Error::precondition(format_args!("there is no store for the owner {owner}"))
                .remedied_by(format_args!("make one with: keyrack init{}", owner.flag()))
        };
        Ok(Input::open_if_present(&self.layout.manifest, MANIFEST)?
            .ok_or_else(absent)?
            .read()?)
    }

    fn decrypt(&mut self, sealed: &[u8]) -> Result<Manifest, Error> {
        let path = self.layout.manifest.clone();
        match self.keyring()?.open(sealed) {
            Ok(plain) => Manifest::parse(&plain, &path),
            Err(error @ OpenError::NoIdentity(_)) => {
                let sidecar = Sidecar::read(&self.layout, &self.context)?;
                let holders = sidecar.holders_of(sealed).unwrap_or_default().iter();
                let list: String = holders.map(|holder| format!("\n  {holder}")).collect();
                let which = if list.is_empty() {
                    ""
                } else {
                    "; the store is encrypted to:"
                };
                Err(Error::data(&path, error)
                    .remedied_by(format_args!("name a key with --prikey{which}{list}")))
            }
            Err(error) => Err(Error::data(&path, error)),
        }
    }
}

/// Such a "path" must not reach an error message.
fn is_key_text(path: &Path) -> bool {
    let text = path.to_string_lossy();
    ["\n", "PRIVATE KEY", "AGE-SECRET-KEY-", "AGE-PLUGIN-"]
        .iter()
        .any(|mark| text.contains(mark))
}

/// The contents of an `os.secure` file, if it exists.
pub(crate) fn read_sealed(path: &Path) -> Result<Option<Vec<u8>>, Error> {
    // Armor and the header add to a secret of 1 MiB.
    Ok(Input::open_if_present(path, Limit::mebibytes(2))?
        .map(|input| input.read())
        .transpose()?)
}

/// Room for over 30,000 entries.
const MANIFEST: Limit = Limit::mebibytes(16);
