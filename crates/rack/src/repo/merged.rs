//! The keys that a repository declares, once every file that it extends is merged in.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use safefs::{Backup, Input};

use super::{DEFAULT_PATH, Declared, Edit, FILE_LIMIT, File, apply, find_root, load, require_root};
use crate::{Env, Error, ErrorKind, Name, Org, Slug};

/// A `keyrack.yml` together with all that it extends.
#[derive(Clone, Debug)]
pub(crate) struct Repo {
    /// The top file, which edits go to.
    path: PathBuf,
    pub(crate) org: Org,
    /// The envs that have a section, apart from `all`.
    pub(crate) envs: BTreeSet<Env>,
    /// Each env's keys. A key of `env.all` is here for `all`, and again for each env of its file.
    keys: Vec<EnvKey>,
    /// Where each key is in `keys`.
    positions: HashMap<(Env, Name), usize>,
}

#[derive(Clone, Debug)]
struct EnvKey {
    env: Env,
    declared: Declared,
}

impl Repo {
    /// Reads the `keyrack.yml` of the repository around `folder`, if there is one.
    pub(crate) fn find(folder: &Path) -> Result<Option<Self>, Error> {
        Self::find_default(folder, None)
    }

    /// Like [`Self::find`], but it may leave out keys of other names, to read a large file quickly.
    pub(crate) fn find_for_key(folder: &Path, name: &Name) -> Result<Option<Self>, Error> {
        Self::find_default(folder, Some(name))
    }

    /// Reads the file at `path` from the root of the repository around `folder`.
    pub(crate) fn at(folder: &Path, path: &Path) -> Result<Self, Error> {
        let root = require_root(folder)?;
        Self::load(root, root.join(path), None)
    }

    /// The error for a command that needs a `keyrack.yml` where there is none.
    pub(crate) fn missing_error() -> Error {
        let message = "there is no .agent/keyrack.yml in a git repository here";
        let remedy =
            "make one with: keyrack init --org NAME; or use --org @all for a key of no org";
        Error::new(ErrorKind::NoRepoManifest, message).with_remedy(remedy)
    }

    /// The keys for `env`, with shared ones first. For `all`, it is every key in its own section.
    pub(crate) fn keys(&self, env: Env) -> impl Iterator<Item = (Slug, &Declared)> {
        self.keys
            .iter()
            .filter(move |key| match env {
                Env::All => key.env == key.declared.section,
                env => key.env == env,
            })
            .map(|key| {
                let slug = Slug {
                    org: self.org.clone(),
                    env: key.env,
                    name: key.declared.name.clone(),
                };
                (slug, &key.declared)
            })
    }

    /// The line that declares a key, if any does.
    pub(crate) fn declaration(&self, slug: &Slug) -> Option<&Declared> {
        if slug.org != self.org {
            return None;
        }

        let position = self.positions.get(&(slug.env, slug.name.clone()))?;
        Some(&self.keys[*position].declared)
    }

    /// The sections that list `name`, in order, so that `all` comes first.
    pub(crate) fn sections_naming(&self, name: &Name) -> Vec<Env> {
        let mut sections: Vec<_> = self
            .keys
            .iter()
            .filter(|key| key.declared.name == *name)
            .map(|key| key.declared.section)
            .collect();

        sections.sort();
        sections.dedup();
        sections
    }

    /// Fails if [`Self::edit`] would, but changes nothing.
    pub(crate) fn check_edits(&self, edits: &[Edit]) -> Result<(), Error> {
        let text = Input::open(&self.path, FILE_LIMIT)?.read_text()?;
        apply(text.as_bytes(), &self.path, &self.needed_edits(edits))?;
        Ok(())
    }

    pub(crate) fn edit(&self, edits: &[Edit]) -> Result<(), Error> {
        let edits = self.needed_edits(edits);
        if edits.is_empty() {
            return Ok(());
        }

        safefs::edit(&self.path, FILE_LIMIT, Backup::None, |text| {
            let edited = apply(text.as_bytes(), &self.path, &edits)?;
            text.set(edited);
            Ok(())
        })
    }

    /// Leaves out the addition of a key that `env.all` or an extended file already declares.
    fn needed_edits(&self, edits: &[Edit]) -> Vec<Edit> {
        let mut needed = edits.to_vec();
        needed.retain(|edit| match edit {
            Edit::Add(env, name) => !self.positions.contains_key(&(*env, name.clone())),
            Edit::Remove(..) => true,
        });
        needed
    }

    fn find_default(folder: &Path, only: Option<&Name>) -> Result<Option<Self>, Error> {
        let Some(root) = find_root(folder) else {
            return Ok(None);
        };

        let path = root.join(DEFAULT_PATH);
        if !safefs::exists(&path) {
            return Ok(None);
        }
        Self::load(root, path, only).map(Some)
    }

    fn load(root: &Path, path: PathBuf, only: Option<&Name>) -> Result<Self, Error> {
        let top = load::read_file(&path, only)?;
        let org = top.org.clone();
        let files = load::with_extended_files(root, &path, top, only)?;

        let mut repo = Self {
            path,
            org,
            envs: BTreeSet::new(),
            keys: Vec::new(),
            positions: HashMap::new(),
        };
        for file in files.iter().rev() {
            repo.merge(file);
        }
        Ok(repo)
    }

    /// Adds a file's keys, in place of any of the same env and name.
    fn merge(&mut self, file: &File) {
        self.envs.extend(file.envs());

        // The shared keys go first, so that an env's own declaration replaces a shared one.
        for declared in file.keys.iter().filter(|key| key.section == Env::All) {
            self.insert(Env::All, declared);
            for env in file.envs() {
                self.insert(env, declared);
            }
        }

        for declared in file.keys.iter().filter(|key| key.section != Env::All) {
            self.insert(declared.section, declared);
        }
    }

    fn insert(&mut self, env: Env, declared: &Declared) {
        use std::collections::hash_map::Entry;

        let declared = declared.clone();
        match self.positions.entry((env, declared.name.clone())) {
            Entry::Occupied(position) => self.keys[*position.get()].declared = declared,
            Entry::Vacant(position) => {
                position.insert(self.keys.len());
                self.keys.push(EnvKey { env, declared });
            }
        }
    }
}
