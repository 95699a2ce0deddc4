//! Storing and deleting keys.

use std::collections::HashSet;
use std::path::PathBuf;

use safefs::Limit;
use vault::{Recipient, Sealer};

use crate::log::Action;
use crate::repo::{Edit, Repo};
use crate::store::{Changes, Direct};
use crate::unlock::stored_as;
use crate::{
    Entry, Env, Error, Grant, Mech, Rack, Reason, Secret, Selector, Slug, Ttl, Vault, onepassword,
};

/// How a key is stored.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SetOptions {
    /// Where. The default is `os.secure`.
    pub vault: Vault,
    /// The mech, which is inferred from the vault if it is not given.
    pub mech: Option<Mech>,
    /// An existing 1Password item to refer to, as `op://keyrack/ITEM/FIELD`.
    pub exid: Option<String>,
    /// The longest that it may stay unlocked.
    pub max_duration: Option<Ttl>,
    /// For `os.secure`: the one recipient to encrypt it to, in place of the store's.
    pub vault_recipient: Option<Recipient>,
    /// The file to declare it in, from the repository's root, in place of `.agent/keyrack.yml`.
    pub at: Option<PathBuf>,
}

/// Which keys that are already stored count as unfilled.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Refill {
    /// None.
    None,
    /// Those whose value is lost or does not open.
    Broken,
    /// Those, and those that would be blocked as long-lived tokens.
    BrokenOrDangerous,
    /// All.
    All,
}

impl Default for SetOptions {
    fn default() -> Self {
        Self {
            vault: Vault::Secure,
            mech: None,
            exid: None,
            max_duration: None,
            vault_recipient: None,
            at: None,
        }
    }
}

impl SetOptions {
    /// Whether there is a value to store, rather than a pointer to one.
    pub fn takes_value(&self) -> bool {
        self.vault != Vault::Variable && self.exid.is_none()
    }

    fn mech(&self) -> Result<Mech, Error> {
        let (vault, mechs) = (&self.vault, self.vault.mechs());
        if self.exid.is_some() && *vault != Vault::OnePassword {
            return Err(Error::request("--exid is for --vault 1password"));
        }
        if self.vault_recipient.is_some() && *vault != Vault::Secure {
            return Err(Error::request("--vault-recipient is for --vault os.secure"));
        }
        match (&self.mech, mechs.first()) {
            (_, None) => Err(
                Error::request(format_args!("the vault {vault} is unsupported"))
                    .remedied_by("use os.secure, os.direct, os.daemon, os.envvar or 1password"),
            ),
            (Some(mech), _) if !mechs.contains(mech) => Err(Error::request(format_args!(
                "the mech {mech} is unsupported in {vault}"
            ))),
            (mech, Some(default)) => Ok(mech.as_ref().unwrap_or(default).clone()),
        }
    }
}

impl Rack {
    /// The slug that [`Self::set`] would store, and any objection that can be raised before the value is typed.
    pub fn check_set(&self, selector: &Selector, setting: &SetOptions) -> Result<Slug, Error> {
        setting.mech()?;
        let repo = self.repo_to_edit(setting)?;
        let slug = selector.slug(repo.as_ref())?;
        if repo.is_none() && is_declared(&slug) {
            return Err(Repo::absent());
        }
        self.require_store().map(|()| slug)
    }

    /// Stores keys, all or none, declares them in `keyrack.yml`, and locks their old values.
    ///
    /// A value is ignored unless [`SetOptions::takes_value`].
    pub fn set(
        &mut self,
        values: Vec<(Slug, Secret)>,
        setting: &SetOptions,
    ) -> Result<Vec<Entry>, Error> {
        let (mech, mut seen) = (setting.mech()?, HashSet::new());
        if values
            .iter()
            .any(|(_, value)| value.expose().len() as u64 > Limit::KEY_FILE.bytes())
        {
            return Err(Error::request(format_args!(
                "the value is over the limit of {}",
                Limit::KEY_FILE
            )));
        }
        if let Some((slug, _)) = values.iter().find(|(slug, _)| !seen.insert(slug)) {
            return Err(Error::request(format_args!("{slug} is given twice")));
        }
        let declared = values
            .iter()
            .map(|(slug, _)| slug)
            .filter(|slug| is_declared(slug));
        let edits: Vec<_> = declared
            .map(|slug| Edit::Add(slug.env, slug.name.clone()))
            .collect();
        let repo = self.repo_to_edit(setting)?;
        repo.as_ref()
            .map(|repo| repo.rehearse(&edits))
            .transpose()?;

        let mut store = self.open()?;
        let (sealer, mut direct) = (self.sealer(&store.manifest)?, Direct::read(&self.layout)?);
        let (mut changes, mut entries, mut grants) = (Changes::default(), Vec::new(), Vec::new());
        for (slug, value) in values {
            if setting.vault == Vault::Secure && setting.vault_recipient.is_none() {
                store
                    .manifest
                    .get(&slug)
                    .map(|old| self.check_kept_recipient(&old))
                    .transpose()?;
            }
            let exid = match (&setting.vault, &setting.exid) {
                (Vault::OnePassword, Some(exid)) => {
                    onepassword::check(exid).map(|()| Some(exid.clone()))?
                }
                (Vault::OnePassword, None) => Some(onepassword::create(&slug, &value)?),
                _ => None,
            };
            let (entry, text) = (
                store.manifest.set(&slug, setting, &mech, exid),
                slug.to_string(),
            );
            // Whatever another vault held of this key goes, above all a plain copy.
            changes.delete(self.superseded(&text));
            changes.delete((setting.vault != Vault::Secure).then(|| self.layout.secure(&text)));
            if setting.vault != Vault::Direct {
                direct.remove(&text);
            }
            match setting.vault {
                Vault::Secure => changes.put(
                    self.layout.secure(&text),
                    self.seal(&entry, &sealer, &value)?,
                ),
                Vault::Direct => direct.insert(text.clone(), value)?,
                Vault::Daemon => {
                    let end = self.expiry(&slug, &entry, None)?;
                    grants.push(Grant::new(
                        &slug,
                        value,
                        Vault::Daemon,
                        mech.clone(),
                        Some(end),
                    ));
                }
                _ => {}
            }
            match (self.layout.marker(&text), &setting.vault) {
                (marker, Vault::Daemon) => changes.delete([marker]),
                (marker, _) if !safefs::exists(&marker) => changes.put(marker, Vec::new()),
                _ => {}
            }
            entries.push(entry);
        }
        direct.stage(&self.layout, &mut changes)?;
        let slugs: Vec<_> = entries
            .iter()
            .map(|entry| entry.slug().to_owned())
            .collect();
        self.socket.relock(Some(slugs.clone()), None)?;
        self.commit(&mut store, changes)?;
        self.socket.unlock(&grants, &self.context)?;
        self.record(Action::Set, &slugs);
        repo.map(|repo| repo.edit(&edits)).transpose()?;
        Ok(entries)
    }

    /// Like [`Self::set`], but a blank, as a `.env.example` has, replaces no stored value.
    pub fn import(
        &mut self,
        mut values: Vec<(Slug, Secret)>,
        setting: &SetOptions,
    ) -> Result<Vec<Entry>, Error> {
        let store = self.open()?;
        for (slug, _) in values.extract_if(.., |(slug, value)| {
            value.expose().is_empty() && store.manifest.has(slug)
        }) {
            self.context.warn(format_args!(
                "{slug} keeps its value, since the file has none for it"
            ));
        }
        drop(store);
        self.set(values, setting)
    }

    /// Deletes a key from the store, the daemon and `keyrack.yml`. Returns its slug, and whether it was stored.
    ///
    /// Without an env, `all` is meant. A 1Password item stays where it is.
    pub fn delete(&mut self, selector: &Selector) -> Result<(Slug, bool), Error> {
        let repo = Repo::find(&self.context.folder, None)?;
        let env = selector
            .env
            .or((!selector.is_full_slug()).then_some(Env::All));
        let slug = Selector {
            env,
            ..selector.clone()
        }
        .slug(repo.as_ref())?;
        let (text, edits) = (
            slug.to_string(),
            [Edit::Remove(slug.env, slug.name.clone())],
        );
        let repo = repo.filter(|_| is_declared(&slug));
        repo.as_ref()
            .map(|repo| repo.rehearse(&edits))
            .transpose()?;

        let mut store = self.open()?;
        self.socket.relock(Some(vec![text.clone()]), None)?;
        let (mut direct, mut changes) = (Direct::read(&self.layout)?, Changes::default());
        let stored = store.manifest.remove(&slug)
            | direct.remove(&text)
            | safefs::exists(&self.layout.secure(&text));
        if stored {
            direct.stage(&self.layout, &mut changes)?;
            changes.delete([self.layout.secure(&text), self.layout.marker(&text)]);
            changes.delete(self.superseded(&text));
            self.commit(&mut store, changes)?;
            self.record(Action::Delete, &[text]);
            repo.map(|repo| repo.edit(&edits)).transpose()?;
        }
        Ok((slug, stored))
    }

    /// The declared keys that need a value, each with the vault to put it in.
    pub fn unfilled(
        &mut self,
        selector: &Selector,
        refill: Refill,
    ) -> Result<Vec<(Slug, Vault)>, Error> {
        let declared =
            selector.declared(Some(&self.repo_for(selector)?.ok_or_else(Repo::absent)?))?;
        let (store, mut unfilled) = (self.open()?, Vec::new());
        for (slug, declared) in declared {
            let Some((slug, entry)) = stored_as(&store, &slug)
                .and_then(|slug| Some((slug.clone(), store.manifest.get(&slug)?)))
            else {
                // One value serves every env that shares the name.
                let env = declared.map_or(slug.env, |declared| declared.section);
                unfilled.push((Slug { env, ..slug }, Vault::Secure));
                continue;
            };
            let again = match refill {
                Refill::None => false,
                Refill::All => entry.unsupported().is_none(),
                _ => self
                    .fetch(std::slice::from_ref(&entry))?
                    .into_iter()
                    .any(|fetched| match fetched {
                        Ok((value, _)) => {
                            refill == Refill::BrokenOrDangerous && value.danger().is_some()
                        }
                        Err((reason, _)) => reason != Reason::Unsupported,
                    }),
            };
            unfilled
                .extend((again && entry.vault() != Vault::Variable).then(|| (slug, entry.vault())));
        }
        Ok(unfilled)
    }

    fn check_kept_recipient(&self, old: &Entry) -> Result<(), Error> {
        let slug = old.slug();
        if old.has_removed_recipient() {
            let error = Error::precondition(format_args!(
                "{slug} would be encrypted to a removed recipient alone"
            ));
            return Err(
                error.remedied_by("give another --vault-recipient, or delete the key first")
            );
        } else if old.vault_recipient().is_some() {
            self.context.warn(format_args!(
                "{slug} keeps its --vault-recipient; to drop that, delete the key first"
            ));
        }
        Ok(())
    }

    fn seal(&self, entry: &Entry, sealer: &Sealer, value: &Secret) -> Result<Vec<u8>, Error> {
        let Some(pinned) = entry.vault_recipient() else {
            return Ok(sealer.seal(value.expose())?);
        };
        Ok(
            Sealer::new(&[pinned.parse().map_err(Error::request)?], &self.context.ui)?
                .seal(value.expose())?,
        )
    }

    fn repo_to_edit(&self, setting: &SetOptions) -> Result<Option<Repo>, Error> {
        let repo = Repo::find(&self.context.folder, None)?;
        let Some(at) = &setting.at else {
            return Ok(repo);
        };
        let mut other = Repo::at(&self.context.folder, at)?;
        // Its keys are looked up under the org of the file that extends it.
        other.org = repo.map_or(other.org, |repo| repo.org);
        Ok(Some(other))
    }
}

/// Whether the key belongs in `keyrack.yml`.
fn is_declared(slug: &Slug) -> bool {
    slug.env != Env::Sudo && !slug.org.is_all()
}
