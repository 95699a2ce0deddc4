//! Making a store, and changing whom it is encrypted to.

use std::path::PathBuf;

use safefs::{Input, Limit, Printable};
use vault::Recipient;

use crate::choice::Chosen;
use crate::log::Action;
use crate::store::{Changes, Manifest, Sidecar, Store, read_sealed};
use crate::{Entry, Error, KeyChoice, NamedRecipient, Rack, Vault, Via};

/// What [`Rack::init`] made or found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InitReport {
    /// Whether the store is new.
    pub created: bool,
    /// The manifest's path.
    pub path: PathBuf,
    /// Its recipients. There is at least one.
    pub holders: Vec<NamedRecipient>,
}

impl Rack {
    /// Makes the owner's store, unless there is one.
    ///
    /// A key that has a passphrase, or that only the agent holds, is enrolled for the agent too.
    pub fn init(&mut self, choice: &KeyChoice, label: &str) -> Result<InitReport, Error> {
        check_label(label)?;
        let path = self.layout.manifest.clone();
        if self.require_store().is_err() && !safefs::exists(&path) {
            let chosen = self.choose(choice, |_| true)?;
            let enrolment = match (choice.via, chosen.guarded) {
                (Some(Via::Agent), _) => Some(self.enrol(&chosen)?),
                (_, true) => self
                    .enrol(&chosen)
                    .inspect_err(|error| self.warn_unenrolled(error))
                    .ok(),
                (_, false) => None,
            };
            let mut holders = vec![NamedRecipient::new(&chosen.recipient, label)];
            holders.extend(enrolment.as_ref().map(|found| {
                NamedRecipient::new(found.recipient(), &format!("{label}-agent"))
                    .enrolling(found.key())
            }));

            let (lock, _) = self.lock()?;
            if !safefs::exists(&path) {
                let manifest =
                    Manifest::new(self.layout.uri(), &self.context.owner, holders.clone());
                let mut store = Store {
                    manifest,
                    sidecar: Sidecar::default(),
                    recovered: None,
                    _lock: lock,
                };
                store.sidecar.enrolments.extend(enrolment);
                self.commit(&mut store, self.keep_stub(&chosen)?)?;
                return Ok(InitReport {
                    created: true,
                    path,
                    holders,
                });
            }
        }
        let holders = self
            .holders_unattended()?
            .map_or_else(|| self.recipients(), Ok)?;
        Ok(InitReport {
            created: false,
            path,
            holders,
        })
    }

    /// Adds a recipient, and re-encrypts the manifest and every secret.
    ///
    /// With [`Via::Agent`] it enrols the key, and adds its ordinary recipient too if that is missing.
    /// `force` goes on although some secrets cannot be opened here, and leaves those as they are.
    pub fn add_recipient(
        &mut self,
        choice: &KeyChoice,
        label: &str,
        force: bool,
    ) -> Result<NamedRecipient, Error> {
        check_label(label)?;
        let mut store = self.open()?;
        let purpose = Some(format!(
            "add {label} {}",
            crate::short_hash(format!("{choice:?}"), 16)
        ));
        let known: Vec<_> = store
            .manifest
            .holders
            .iter()
            .flat_map(NamedRecipient::recipient)
            .collect();
        if let Some(taken) = store
            .manifest
            .holders
            .iter()
            .find(|holder| holder.label() == label)
        {
            // The same command may be run again after it was cut off.
            return if store.recovered == purpose {
                Ok(taken.clone())
            } else {
                Err(Error::request(format_args!(
                    "there is already a recipient {taken}"
                )))
            };
        }
        let chosen = self.choose(choice, |key| {
            known.iter().any(|recipient| recipient.is_key(key))
        })?;
        let mut holder = NamedRecipient::new(&chosen.recipient, label);
        if choice.via == Some(Via::Agent) {
            let enrolment = self.enrol(&chosen)?;
            if !known
                .iter()
                .any(|other| other.shares_key_with(&chosen.recipient))
            {
                let label = (1..)
                    .map(|n| format!("{label}-key{n}"))
                    .find(|free| store.manifest.holders.iter().all(|h| h.label() != free));
                store.manifest.holders.push(NamedRecipient::new(
                    &chosen.recipient,
                    &label.unwrap_or_default(),
                ));
            }
            holder = NamedRecipient::new(enrolment.recipient(), label).enrolling(enrolment.key());
            store.sidecar.enrolments.push(enrolment);
        }
        store.manifest.holders.push(holder.clone());
        let mut changes = self.keep_stub(&chosen)?;
        changes.purpose = purpose;
        self.reseal(&mut store, changes, force)?;
        self.record(Action::AddRecipient, &[label.into()]);
        Ok(holder)
    }

    /// Removes a recipient, and re-encrypts the manifest and every secret. Returns the labels removed.
    ///
    /// The key's other forms and its enrolment go with it, or it would still open everything.
    /// Without `force`, this machine must be able to open the result.
    pub fn remove_recipient(&mut self, label: &str, force: bool) -> Result<Vec<String>, Error> {
        let mut store = self.open()?;
        let (holders, purpose) = (&mut store.manifest.holders, Some(format!("remove {label}")));
        let mut gone: Vec<_> = holders
            .extract_if(.., |holder| holder.label() == label)
            .collect();
        if gone.is_empty() {
            // The same command may be run again after it was cut off.
            let missing =
                Error::request(format_args!("there is no recipient with the label {label}"));
            return if store.recovered == purpose {
                Ok(vec![label.into()])
            } else {
                Err(missing)
            };
        }
        let removed: Vec<_> = gone.iter().flat_map(NamedRecipient::recipient).collect();
        let is_removed = |other: Recipient| removed.iter().any(|own| own.shares_key_with(&other));
        gone.extend(holders.extract_if(.., |holder| holder.recipient().is_ok_and(is_removed)));
        let ordinary = holders
            .iter()
            .filter(|holder| holder.enrolled_key(&store.sidecar).is_none());
        let staying: Vec<_> = ordinary.flat_map(NamedRecipient::recipient).collect();
        gone.extend(holders.extract_if(.., |holder| {
            holder
                .enrolled_key(&store.sidecar)
                .is_some_and(|key| !staying.iter().any(|r| r.is_key(&key)))
        }));
        if staying.is_empty() {
            let error = Error::request(format_args!(
                "{label} is the last recipient, and without it nothing would open"
            ));
            return Err(error.remedied_by("add another first, with: keyrack recipient set"));
        }
        let is_pinned = |entry: &Entry| {
            entry
                .vault_recipient()
                .is_some_and(|text| text.parse().is_ok_and(is_removed))
        };
        let pinned: Vec<_> = store.manifest.entries().filter(is_pinned).collect();
        if !force {
            self.check_removal(&store, pinned.first())?;
        }
        pinned
            .iter()
            .for_each(|entry| store.manifest.distrust_recipient(entry));
        let mut changes = Changes::default();
        changes.purpose = purpose;
        self.reseal(&mut store, changes, force)?;
        let labels: Vec<_> = gone
            .iter()
            .map(|holder| holder.label().to_owned())
            .collect();
        self.record(Action::RemoveRecipient, &labels);
        Ok(labels)
    }

    /// Commits the manifest together with every secret, encrypted afresh to its recipients.
    pub(crate) fn reseal(
        &mut self,
        store: &mut Store,
        mut changes: Changes,
        force: bool,
    ) -> Result<(), Error> {
        let sealer = self.sealer(&store.manifest)?;
        let mut files = Vec::new();
        for entry in store.manifest.entries() {
            let (slug, target) = (entry.slug().to_owned(), self.layout.secure(entry.slug()));
            let shared = entry.vault() != Vault::Secure || entry.vault_recipient().is_none();
            if let Some(source) = self.layout.secure_existing(&slug).filter(|_| shared) {
                files.extend(read_sealed(&source)?.map(|sealed| (Some(slug), target, sealed)));
            }
        }
        // A race in the original loses entries but leaves their files, which must not stay open to a removed key.
        for path in self.layout.strays(&store.manifest) {
            files.extend(read_sealed(&path)?.map(|sealed| (None, path, sealed)));
        }

        let opened = self.keyring()?.open_all(
            &files
                .iter()
                .map(|(_, _, sealed)| &sealed[..])
                .collect::<Vec<_>>(),
        );
        for ((slug, target, _), plain) in files.into_iter().zip(opened) {
            match (plain, &slug) {
                (Ok(plain), _) => {
                    changes.put(target, sealer.seal(&plain)?);
                    changes.delete(slug.and_then(|slug| self.superseded(&slug)));
                }
                (Err(error), Some(slug)) if !force => {
                    let remedy = "name its key with --prikey, set or delete it, or pass --force to leave it as it is";
                    return Err(Error::data(
                        &target,
                        format_args!("cannot re-encrypt {slug}: {error}"),
                    )
                    .remedied_by(remedy));
                }
                (Err(error), _) => self.context.warn(Error::data(
                    &target,
                    format_args!("not re-encrypted: {error}"),
                )),
            }
        }
        self.commit(store, changes)
    }

    /// A value's file from before stores had a folder for each owner, if it can only be this owner's.
    pub(crate) fn superseded(&self, slug: &str) -> Option<PathBuf> {
        let path = Some(self.layout.secure_legacy(slug)).filter(|path| safefs::exists(path))?;
        if self.layout.is_shared() {
            let name = Printable::path(&path);
            self.context.warn(format_args!(
                "{name} has an older copy of {slug}; delete it unless another owner uses it"
            ));
            return None;
        }
        Some(path)
    }

    fn check_removal(&mut self, store: &Store, pinned: Option<&Entry>) -> Result<(), Error> {
        let keyring = self.keyring()?;
        if !store
            .manifest
            .holders
            .iter()
            .flat_map(NamedRecipient::recipient)
            .any(|recipient| keyring.holds(&recipient))
        {
            return Err(Error::precondition(
                "this machine has no key for any recipient that would remain",
            )
            .remedied_by(
                "show one with --prikey, or pass --force if the store is meant for elsewhere",
            ));
        }
        match pinned {
            None => Ok(()),
            Some(entry) => Err(Error::precondition(format_args!(
                "{} is encrypted to that key alone",
                entry.slug()
            ))
            .remedied_by(
                "set it again with another --vault-recipient, or pass --force to leave it so",
            )),
        }
    }

    fn keep_stub(&self, chosen: &Chosen) -> Result<Changes, Error> {
        let (mut changes, path) = (Changes::default(), self.layout.plugin_identities());
        if let Some(stub) = &chosen.stub {
            let old = Input::open_if_present(&path, Limit::KEY_FILE)?
                .map(|input| input.read())
                .transpose()?;
            changes.put(
                path,
                safefs::with_line(&old.unwrap_or_default(), stub.as_bytes()),
            );
        }
        Ok(changes)
    }

    fn warn_unenrolled(&self, error: &Error) {
        let flag = self.context.owner.flag();
        self.context.warn(format_args!(
            "ssh-agent cannot unlock this store yet: {error}"
        ));
        self.context.ui.tell(&format!(
            "hint: with an Ed25519 key in the agent, run: keyrack recipient set --via agent{flag}"
        ));
    }
}

fn check_label(label: &str) -> Result<(), Error> {
    if label.is_empty() || label.len() > 128 || Printable(label.as_bytes()).to_string() != label {
        return Err(Error::request("a label has 1 to 128 printable characters"));
    }
    Ok(())
}
