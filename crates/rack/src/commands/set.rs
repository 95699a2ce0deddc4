//! `set` and `import`: storing values.

use std::collections::HashSet;
use std::path::PathBuf;

use safefs::Limit;
use vault::Recipient;

use crate::log::Action;
use crate::repo::{Edit, Repo};
use crate::store::Manifest;
use crate::vaults::{Batch, NewValue, Retention, SetRequest};
use crate::{Entry, Error, Mech, Rack, Secret, Selector, Slug, Ttl, Vault};

/// How a key is stored.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SetOptions {
    /// Where to keep the value. The default is `os.secure`.
    pub vault: Vault,
    /// The mech. The default is the first of [`Vault::mechs`].
    pub mech: Option<Mech>,
    /// For `1password`: an existing item to refer to, as `op://keyrack/ITEM/FIELD`.
    pub exid: Option<String>,
    /// The longest that the key may stay unlocked.
    pub max_duration: Option<Ttl>,
    /// For `os.secure`: the one recipient to encrypt the value to, in place of the store's.
    pub vault_recipient: Option<Recipient>,
    /// The file to declare the key in, from the repository's root. The default is
    /// `.agent/keyrack.yml`.
    pub at: Option<PathBuf>,
}

impl SetOptions {
    /// Whether there is a value to store. If not, the key only points to one that is elsewhere.
    pub fn takes_value(&self) -> bool {
        self.vault.retention() != Retention::NotKept && self.exid.is_none()
    }

    /// Checks that the options suit the vault, and returns the mech to use.
    fn validate(&self) -> Result<Mech, Error> {
        if self.exid.is_some() && self.vault != Vault::OnePassword {
            return Err(Error::invalid_argument("--exid is for --vault 1password"));
        }
        if self.vault_recipient.is_some() && self.vault != Vault::Secure {
            return Err(Error::invalid_argument(
                "--vault-recipient is for --vault os.secure",
            ));
        }

        self.vault.choose_mech(self.mech.as_ref())
    }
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

pub(crate) fn check(rack: &Rack, selector: &Selector, options: &SetOptions) -> Result<Slug, Error> {
    options.validate()?;

    let repo = repo_to_edit(rack, options)?;
    let slug = selector.slug(repo.as_ref())?;
    if repo.is_none() && slug.belongs_in_repo() {
        return Err(Repo::missing_error());
    }

    rack.store.check_exists()?;
    Ok(slug)
}

pub(crate) fn import(
    rack: &mut Rack,
    values: Vec<(Slug, Secret)>,
    options: &SetOptions,
) -> Result<Vec<Entry>, Error> {
    let locked = rack.store.open()?;

    let mut to_set = Vec::new();
    for (slug, value) in values {
        if value.expose().is_empty() && locked.manifest.contains(&slug) {
            rack.context.warn(format_args!(
                "{slug} keeps its value, since the file has none for it"
            ));
        } else {
            to_set.push((slug, value));
        }
    }

    // `set` takes the lock for itself.
    drop(locked);
    set(rack, to_set, options)
}

pub(crate) fn set(
    rack: &mut Rack,
    values: Vec<(Slug, Secret)>,
    options: &SetOptions,
) -> Result<Vec<Entry>, Error> {
    let mech = options.validate()?;
    check_sizes_and_duplicates(&values)?;

    // Find out whether keyrack.yml can be edited while nothing has changed yet.
    let edits = declarations(&values);
    let repo = repo_to_edit(rack, options)?;
    if let Some(repo) = &repo {
        repo.check_edits(&edits)?;
    }

    let mut locked = rack.store.open()?;
    let sealer = rack.store.sealer(&locked.manifest)?;
    let mut batch = Batch::new(&rack.store.layout)?;
    let mut entries = Vec::new();
    for (slug, value) in values {
        let entry = write_entry(rack, &mut locked.manifest, &slug, &value, options, &mech)?;
        let new = NewValue {
            slug: &slug,
            entry: &entry,
            value,
            sealer: &sealer,
        };
        batch.put(rack, new)?;
        entries.push(entry);
    }
    let batch = batch.finish(&rack.store.layout)?;

    // Lock the old values before the commit, so that a crash cannot leave the daemon serving a
    // value that the store has replaced.
    let slugs: Vec<_> = entries
        .iter()
        .map(|entry| entry.slug().to_owned())
        .collect();
    rack.daemon.relock(Some(slugs.clone()), None)?;
    rack.store.commit(&mut locked, batch.changes)?;
    rack.daemon.unlock(&batch.grants, &rack.context)?;
    rack.context.record(Action::Set, &slugs);

    if let Some(repo) = &repo {
        repo.edit(&edits)?;
    }
    Ok(entries)
}

fn check_sizes_and_duplicates(values: &[(Slug, Secret)]) -> Result<(), Error> {
    for (_, value) in values {
        if value.expose().len() as u64 > VALUE_LIMIT.bytes() {
            return Err(Error::invalid_argument(format_args!(
                "the value is over the limit of {VALUE_LIMIT}"
            )));
        }
    }

    let mut seen = HashSet::new();
    for (slug, _) in values {
        if !seen.insert(slug) {
            return Err(Error::invalid_argument(format_args!(
                "{slug} is given twice"
            )));
        }
    }
    Ok(())
}

/// The edits that list the keys in `keyrack.yml`.
fn declarations(values: &[(Slug, Secret)]) -> Vec<Edit> {
    values
        .iter()
        .filter(|(slug, _)| slug.belongs_in_repo())
        .map(|(slug, _)| Edit::Add(slug.env, slug.name.clone()))
        .collect()
}

fn repo_to_edit(rack: &Rack, options: &SetOptions) -> Result<Option<Repo>, Error> {
    let folder = &rack.context.folder;
    let main = Repo::find(folder)?;
    let Some(path) = &options.at else {
        return Ok(main);
    };

    // Another file's keys are looked up under the org of the main file, which extends it.
    let mut other = Repo::at(folder, path)?;
    if let Some(main) = main {
        other.org = main.org;
    }
    Ok(Some(other))
}

/// Lets the vault prepare for a key, and then puts the key's new entry in `manifest`.
fn write_entry(
    rack: &Rack,
    manifest: &mut Manifest,
    slug: &Slug,
    value: &Secret,
    options: &SetOptions,
    mech: &Mech,
) -> Result<Entry, Error> {
    let old_entry = manifest.get(slug);
    let request = SetRequest {
        slug,
        value,
        options,
        old_entry: old_entry.as_ref(),
    };
    let exid = options.vault.backend().prepare(rack, &request)?;

    let entry = Entry::updated(old_entry, slug, options, mech, exid);
    manifest.insert(entry.clone());
    Ok(entry)
}

const VALUE_LIMIT: Limit = Limit::KEY_FILE;
