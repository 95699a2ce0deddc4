//! `.agent/keyrack.yml`: the names of the keys that a repository needs.

mod edit;
mod file;
mod schema;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

pub use edit::{Edit, apply};
pub use file::{Declared, File};
use safefs::{Backup, Input, Limit};
pub use schema::schema;

use crate::{Env, Error, Name, Org, Slug};

/// A manifest together with all that it extends.
#[derive(Clone, Debug)]
pub(crate) struct Repo {
    path: PathBuf,
    pub(crate) org: Org,
    /// The envs that have a section, apart from `all`.
    pub(crate) envs: BTreeSet<Env>,
    /// Each env's keys, with those of `env.all` repeated for the envs of their file.
    declared: Vec<(Env, Declared)>,
    places: HashMap<(Env, Name), usize>,
}

/// Writes a manifest for `org` in the repository around `folder`, unless there is one.
///
/// `at` is its path from the repository's root. Returns its path, its org, and whether it is new.
pub fn init(folder: &Path, org: &Org, at: Option<&Path>) -> Result<(PathBuf, Org, bool), Error> {
    let path = require_root(folder)?.join(at.unwrap_or(DEFAULT.as_ref()));
    if !safefs::exists(&path) {
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent).map_err(safefs::Error::writing(parent))?;
        match safefs::create(
            &path,
            format!("org: {}\n", edit::scalar(&org.to_string())).as_bytes(),
            safefs::PUBLIC,
        ) {
            Err(error) if matches!(error.kind(), safefs::ErrorKind::Exists) => {}
            created => return Ok(created.map(|()| (path, org.clone(), true))?),
        }
    }
    Ok((path.clone(), read(&path, None)?.org, false))
}

/// The root of the git repository around `folder`, or an error that says there is none.
pub fn require_root(folder: &Path) -> Result<&Path, Error> {
    root(folder).ok_or_else(|| {
        Error::precondition("this folder is not in a git repository").remedied_by("run: git init")
    })
}

impl Repo {
    /// With `only`, keys of other names may be left out, which makes a large file quick to read.
    pub(crate) fn find(folder: &Path, only: Option<&Name>) -> Result<Option<Self>, Error> {
        let root = root(folder).filter(|root| safefs::exists(&root.join(DEFAULT)));
        root.map(|root| Self::load(root, &root.join(DEFAULT), only))
            .transpose()
    }

    pub(crate) fn at(folder: &Path, at: &Path) -> Result<Self, Error> {
        let root = require_root(folder)?;
        Self::load(root, &root.join(at), None)
    }

    pub(crate) fn absent() -> Error {
        Error::precondition("there is no .agent/keyrack.yml in a git repository here").remedied_by(
            "make one with: keyrack init --org NAME; or use --org @all for a key of no org",
        )
    }

    /// The keys for `env`, shared ones first. For `all`, those of every env.
    pub(crate) fn keys(&self, env: Env) -> Vec<(Slug, &Declared)> {
        let wanted = |(own, declared): &&(Env, Declared)| {
            if env == Env::All {
                *own == declared.section
            } else {
                *own == env
            }
        };
        let slug = |env, declared: &Declared| Slug {
            org: self.org.clone(),
            env,
            name: declared.name.clone(),
        };
        self.declared
            .iter()
            .filter(wanted)
            .map(|(own, declared)| (slug(*own, declared), declared))
            .collect()
    }

    /// The sections that name a key, `all` first.
    pub(crate) fn envs_of(&self, name: &Name) -> Vec<Env> {
        let naming = self
            .declared
            .iter()
            .filter(|(_, declared)| declared.name == *name);
        naming
            .map(|(_, declared)| declared.section)
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    /// Fails if [`Self::edit`] would, so that nothing is stored for a key that cannot be declared.
    pub(crate) fn rehearse(&self, edits: &[Edit]) -> Result<(), Error> {
        let text = Input::open(&self.path, LIMIT)?.read_text()?;
        apply(text.as_bytes(), &self.path, &self.needed(edits)).map(drop)
    }

    pub(crate) fn edit(&self, edits: &[Edit]) -> Result<(), Error> {
        let edits = self.needed(edits);
        if edits.is_empty() {
            return Ok(());
        }
        safefs::edit(&self.path, LIMIT, Backup::None, |text| {
            apply(text.as_bytes(), &self.path, &edits).map(|edited| text.set(edited))
        })
    }

    fn needed(&self, edits: &[Edit]) -> Vec<Edit> {
        let is_there = |edit: &&Edit| matches!(edit, Edit::Add(env, name) if self.places.contains_key(&(*env, name.clone())));
        edits
            .iter()
            .filter(|edit| !is_there(edit))
            .cloned()
            .collect()
    }

    fn load(root: &Path, path: &Path, only: Option<&Name>) -> Result<Self, Error> {
        let top = read(path, only)?;
        let (envs, declared, places) = Default::default();
        let mut repo = Self {
            path: path.to_owned(),
            org: top.org.clone(),
            envs,
            declared,
            places,
        };
        let mut order = Vec::new();
        visit(
            root,
            (path.to_owned(), top),
            only,
            &mut Vec::new(),
            &mut HashSet::new(),
            &mut order,
        )?;
        order.into_iter().rev().for_each(|file| repo.merge(&file));
        Ok(repo)
    }

    fn merge(&mut self, file: &File) {
        self.envs.extend(file.envs());
        let (shared, own): (Vec<_>, Vec<_>) = file
            .keys
            .iter()
            .partition(|declared| declared.section == Env::All);
        for declared in shared.into_iter().chain(own) {
            let also = file.envs().filter(|_| declared.section == Env::All);
            for env in std::iter::once(declared.section).chain(also) {
                match *self
                    .places
                    .entry((env, declared.name.clone()))
                    .or_insert(self.declared.len())
                {
                    place if place == self.declared.len() => {
                        self.declared.push((env, declared.clone()))
                    }
                    place => self.declared[place].1 = declared.clone(),
                }
            }
        }
    }
}

/// Lists a file and all that it extends, the one that overrides the most first, and each once.
fn visit(
    root: &Path,
    (path, file): (PathBuf, File),
    only: Option<&Name>,
    trail: &mut Vec<PathBuf>,
    seen: &mut HashSet<PathBuf>,
    order: &mut Vec<File>,
) -> Result<(), Error> {
    let parents = file.extends.clone();
    order.push(file);
    if parents.is_empty() {
        return Ok(());
    }
    trail.push(fs::canonicalize(&path).map_err(safefs::Error::reading(&path))?);
    for (line, parent) in parents.into_iter().rev() {
        let fail = |why: &dyn std::fmt::Display| {
            Error::data_at(&path, line, format_args!("cannot extend {parent}: {why}"))
        };
        let real = fs::canonicalize(root.join(&parent)).map_err(|error| fail(&error))?;
        if trail.contains(&real) {
            return Err(fail(&"that would be a cycle"));
        } else if trail.len() >= 64 || order.len() >= 1024 {
            return Err(fail(&"that is over the limit of 64 levels and 1024 files"));
        } else if !real.is_file() {
            return Err(fail(&"it is not a regular file"));
        } else if seen.insert(real.clone()) {
            let file = read(&real, only)?;
            visit(root, (real, file), only, trail, seen, order)?;
        }
    }
    trail.pop();
    Ok(())
}

fn read(path: &Path, only: Option<&Name>) -> Result<File, Error> {
    let text = Input::open(path, LIMIT)?.read_text()?;
    let text = text.as_bytes();
    let quick = only
        .filter(|_| text.len() > 2048)
        .and_then(|name| File::parse(&without_others(text, name), path).ok());
    quick.map_or_else(|| File::parse(text, path), Ok)
}

/// Drops the lines of an env section that are plainly just another key's name.
fn without_others(text: &[u8], name: &Name) -> Vec<u8> {
    let (mut kept, mut in_env) = (Vec::new(), false);
    let mut lines = safefs::lines(text).peekable();
    while let Some(line) = lines.next() {
        if !matches!(line.content, [] | [b' ' | b'-' | b'#', ..]) {
            in_env = line.content.starts_with(b"env.");
        }
        let other = line
            .content
            .trim_ascii_start()
            .strip_prefix(b"- ")
            .filter(|item| in_env && *item != name.as_str().as_bytes());
        let is_plain = |item: &[u8]| {
            item.iter()
                .all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        // The line that follows must start an item of its own, or it might continue this one.
        let lead = &line.content[..line.content.len() - other.map_or(0, <[u8]>::len)];
        if !(other.is_some_and(is_plain)
            && lines
                .peek()
                .is_some_and(|next| next.content.starts_with(lead)))
        {
            kept.extend_from_slice(line.content);
            kept.push(b'\n');
        }
    }
    kept
}

fn root(folder: &Path) -> Option<&Path> {
    folder
        .ancestors()
        .find(|step| safefs::exists(&step.join(".git")))
}

const DEFAULT: &str = ".agent/keyrack.yml";
const LIMIT: Limit = Limit::mebibytes(4);
