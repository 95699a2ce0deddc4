//! Making a store, and changing whom it is encrypted to.

use std::collections::HashSet;
use std::fs;
use std::path::PathBuf;

use safefs::{Input, Limit, Printable};
use vault::Recipient;

use crate::choice::Chosen;
use crate::log::Action;
use crate::store::{Changes, Manifest, Sidecar, Store, read_sealed};
use crate::{Error, Holder, KeyChoice, Rack, Vault, Via};

/// What [`Rack::init`] made or found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Initialised {
    /// Whether the store is new.
    pub created: bool,
    /// The manifest's path.
    pub path: PathBuf,
    /// Its recipients. There is at least one.
    pub holders: Vec<Holder>,
}

impl Rack {
    /// Makes the owner's store, unless there is one.
    ///
    /// A key that has a passphrase, or that only the agent holds, is enrolled for the agent too.
    pub fn init(&mut self, choice: &KeyChoice, label: &str) -> Result<Initialised, Error> {
        check_label(label)?;
        let path = self.layout.manifest.clone();
        if self.require_store().is_err() && !safefs::exists(&path) {
            let chosen = self.choose(choice, |_| true)?;
            let enrolment = match (choice.via, chosen.guarded) {
                (Some(Via::Agent), _) => Some(self.enrol(&chosen)?),
                (_, true) => {
                    self.enrol(&chosen).inspect_err(|error| self.warn_unenrolled(error)).ok()
                }
                (_, false) => None,
            };
            let mut holders = vec![Holder::new(&chosen.recipient, label)];
            holders.extend(
                enrolment
                    .as_ref()
                    .map(|found| Holder::new(found.recipient(), &format!("{label}-agent"))),
            );

            let (lock, _) = self.lock()?;
            if !safefs::exists(&path) {
                let manifest =
                    Manifest::new(self.layout.uri(), &self.context.owner, holders.clone());
                let mut store =
                    Store { manifest, sidecar: Sidecar::default(), recovered: false, _lock: lock };
                store.sidecar.enrolments.extend(enrolment);
                self.commit(&mut store, self.keep_stub(&chosen)?)?;
                return Ok(Initialised { created: true, path, holders });
            }
        }
        let holders = self.holders_unattended()?.map_or_else(|| self.holders(), Ok)?;
        Ok(Initialised { created: false, path, holders })
    }

    /// Adds a recipient, and re-encrypts the manifest and every secret.
    ///
    /// With [`Via::Agent`] it enrols the key, and adds its ordinary recipient too if that is missing.
    /// `force` goes on although some secrets cannot be opened here, and leaves those as they are.
    pub fn add_holder(
        &mut self,
        choice: &KeyChoice,
        label: &str,
        force: bool,
    ) -> Result<Holder, Error> {
        check_label(label)?;
        let mut store = self.open()?;
        let known: Vec<_> = store.manifest.holders.iter().flat_map(Holder::recipient).collect();
        if let Some(taken) = store.manifest.holders.iter().find(|holder| holder.label() == label) {
            // The same command may be run again after it was cut off.
            let again = store.recovered && store.manifest.holders.last() == Some(taken);
            return if again {
                Ok(taken.clone())
            } else {
                Err(Error::request(format_args!("there is already a recipient {taken}")))
            };
        }
        let chosen =
            self.choose(choice, |key| known.iter().any(|recipient| recipient.is_key(key)))?;
        let mut recipient = chosen.recipient.clone();
        if choice.via == Some(Via::Agent) {
            let enrolment = self.enrol(&chosen)?;
            if !known.iter().any(|other| other.shares_key_with(&recipient)) {
                let label = (1..)
                    .map(|n| format!("{label}-key{n}"))
                    .find(|free| store.manifest.holders.iter().all(|h| h.label() != free));
                store.manifest.holders.push(Holder::new(&recipient, &label.unwrap_or_default()));
            }
            recipient = enrolment.recipient().clone();
            store.sidecar.enrolments.push(enrolment);
        }
        let holder = Holder::new(&recipient, label);
        store.manifest.holders.push(holder.clone());
        self.reseal(&mut store, self.keep_stub(&chosen)?, force)?;
        self.record(Action::AddRecipient, &[label.into()]);
        Ok(holder)
    }

    /// Removes a recipient, and re-encrypts the manifest and every secret. Returns the labels removed.
    ///
    /// A key's enrolment goes with it, or the key would still open everything through the agent.
    /// Without `force`, this machine must be able to open the result.
    pub fn remove_holder(&mut self, label: &str, force: bool) -> Result<Vec<String>, Error> {
        let mut store = self.open()?;
        let holders = &mut store.manifest.holders;
        let mut gone: Vec<_> = holders.extract_if(.., |holder| holder.label() == label).collect();
        if gone.is_empty() {
            // The same command may be run again after it was cut off.
            let missing =
                Error::request(format_args!("there is no recipient with the label {label}"));
            return if store.recovered { Ok(vec![label.into()]) } else { Err(missing) };
        }
        let is_enrolled = |recipient: &Recipient| {
            store.sidecar.enrolments.iter().any(|e| e.recipient() == recipient)
        };
        let staying: Vec<_> =
            holders.iter().flat_map(Holder::recipient).filter(|r| !is_enrolled(r)).collect();
        for enrolment in store
            .sidecar
            .enrolments
            .iter()
            .filter(|enrolment| !staying.iter().any(|r| r.is_key(enrolment.key())))
        {
            gone.extend(holders.extract_if(.., |holder| holder.is(enrolment.recipient())));
        }
        if staying.is_empty() {
            let error = Error::request(format_args!(
                "{label} is the last recipient, and without it nothing would open"
            ));
            return Err(error.remedied_by("add another first, with: keyrack recipient set"));
        }
        if !force {
            self.check_removal(&store, &gone)?;
        }
        self.reseal(&mut store, Changes::default(), force)?;
        let labels: Vec<_> = gone.iter().map(|holder| holder.label().to_owned()).collect();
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
        let mut listed = HashSet::new();
        for entry in store.manifest.entries() {
            let (slug, target) = (entry.slug().to_owned(), self.layout.secure(entry.slug()));
            listed.insert(target.clone());
            let shared = entry.vault() != Vault::Secure || entry.vault_recipient().is_none();
            if let Some(source) = self.layout.secure_existing(&slug).filter(|_| shared) {
                files.extend(read_sealed(&source)?.map(|sealed| (Some(slug), target, sealed)));
            }
        }
        // A race in the original loses entries but leaves their files, which must not stay open to a removed key.
        let strays = fs::read_dir(self.layout.secure_folder())
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        for path in
            strays.filter(|path| path.extension() == Some("age".as_ref()) && !listed.contains(path))
        {
            if self.layout.twin().is_none() {
                files.extend(read_sealed(&path)?.map(|sealed| (None, path, sealed)));
            }
        }

        let opened = self
            .keyring()?
            .open_all(&files.iter().map(|(_, _, sealed)| &sealed[..]).collect::<Vec<_>>());
        for ((slug, target, _), plain) in files.into_iter().zip(opened) {
            match (plain, &slug) {
                (Ok(plain), _) => {
                    changes.put(target, sealer.seal(&plain)?);
                    changes.delete(slug.and_then(|slug| self.layout.secure_superseded(&slug)));
                }
                (Err(error), Some(slug)) if !force => {
                    let remedy = "name its key with --prikey, set or delete it, or pass --force to leave it as it is";
                    return Err(Error::data(
                        &target,
                        format_args!("cannot re-encrypt {slug}: {error}"),
                    )
                    .remedied_by(remedy));
                }
                (Err(error), _) => self
                    .context
                    .warn(Error::data(&target, format_args!("not re-encrypted: {error}"))),
            }
        }
        self.commit(store, changes)
    }

    fn check_removal(&mut self, store: &Store, gone: &[Holder]) -> Result<(), Error> {
        let keyring = self.keyring()?;
        if !store
            .manifest
            .holders
            .iter()
            .flat_map(Holder::recipient)
            .any(|recipient| keyring.holds(&recipient))
        {
            return Err(Error::precondition(
                "this machine has no key for any recipient that would remain",
            )
            .remedied_by(
                "show one with --prikey, or pass --force if the store is meant for elsewhere",
            ));
        }
        let is_gone = |pinned: Recipient| {
            gone.iter().flat_map(Holder::recipient).any(|r| r.shares_key_with(&pinned))
        };
        match store
            .manifest
            .entries()
            .find(|e| e.vault_recipient().is_some_and(|text| text.parse().is_ok_and(is_gone)))
        {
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
            changes.put(path, safefs::with_line(&old.unwrap_or_default(), stub.as_bytes()));
        }
        Ok(changes)
    }

    fn warn_unenrolled(&self, error: &Error) {
        let flag = self.context.owner.flag();
        self.context.warn(format_args!("ssh-agent cannot unlock this store yet: {error}"));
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
