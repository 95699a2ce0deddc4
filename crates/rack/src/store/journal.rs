//! Changes to several files that happen whole or not at all, whenever the process dies.
//!
//! The plan is written as `intent`, each new file is staged beside its target, and
//! renaming the plan to `commit` is the point of no return. Whoever takes the lock
//! next discards an intent or finishes a commit. That needs no key and no free space.

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Component, Path, PathBuf};

use safefs::{Input, Limit, PRIVATE};
use serde::{Deserialize, Serialize};

use super::Layout;
use crate::{Error, Secret, short_hash};

/// Files to write, or with `None` to delete, in order.
#[derive(Default)]
pub(crate) struct Changes {
    files: Vec<(PathBuf, Option<Secret>)>,
    /// Names the command, so that running it again after a crash can be told from a mistake.
    pub(crate) purpose: Option<String>,
}

#[derive(Deserialize, Serialize)]
struct Plan {
    version: u32,
    steps: Vec<Step>,
    #[serde(default)]
    purpose: Option<String>,
}

#[derive(Deserialize, Serialize)]
struct Step {
    /// From the store's root.
    path: PathBuf,
    delete: bool,
    /// A hash of what the file held. If the original tool has written it since, its version stays.
    before: Option<String>,
}

impl Changes {
    pub(crate) fn put(&mut self, path: PathBuf, bytes: impl Into<Secret>) {
        self.files.push((path, Some(bytes.into())));
    }

    pub(crate) fn delete(&mut self, paths: impl IntoIterator<Item = PathBuf>) {
        self.files.extend(
            paths
                .into_iter()
                .filter(|path| safefs::exists(path))
                .map(|path| (path, None)),
        );
    }

    /// The caller holds the lock.
    pub(super) fn apply(self, layout: &Layout) -> Result<(), Error> {
        let step = |(path, bytes): &(PathBuf, Option<Secret>)| {
            let relative = path.strip_prefix(&layout.root).unwrap_or(path).to_owned();
            Ok(Step {
                path: relative,
                delete: bytes.is_none(),
                before: hash(path)?,
            })
        };
        let plan = Plan {
            version: VERSION,
            steps: self.files.iter().map(step).collect::<Result<_, Error>>()?,
            purpose: self.purpose.clone(),
        };
        let (intent, commit) = (layout.meta().join(INTENT), layout.meta().join(COMMIT));
        let prepare = || {
            write_new(&intent, Secret::json_of(&plan, false).expose())?;
            for folder in plan.folders(layout) {
                make_private(&folder, &layout.root)?;
            }
            for (path, bytes) in &self.files {
                bytes
                    .as_ref()
                    .map(|bytes| write_new(&staged(path).0, bytes.expose()))
                    .transpose()?;
            }
            plan.sync(layout)?;
            fs::rename(&intent, &commit).map_err(safefs::Error::writing(&commit))
        };
        if let Err(error) = prepare() {
            _ = plan.discard(layout);
            return Err(Error::from(error).remedied_by("nothing was changed"));
        }
        sync(&layout.meta())?;
        plan.finish(layout)
    }
}

pub(super) fn is_pending(layout: &Layout) -> bool {
    [INTENT, COMMIT]
        .iter()
        .any(|name| safefs::exists(&layout.meta().join(name)))
}

/// Returns the purpose of the change that it finished, if any. The caller holds the lock.
pub(super) fn recover(layout: &Layout) -> Result<Option<String>, Error> {
    let read = |path: &Path| {
        Input::open_if_present(path, Limit::TRUST_FILE)?
            .map(|input| input.read())
            .transpose()
    };
    if let Some(bytes) = read(&layout.meta().join(INTENT))? {
        // An intent that was cut short had staged nothing.
        let plan = serde_json::from_slice(&bytes)
            .ok()
            .filter(Plan::stays_inside);
        plan.unwrap_or(Plan {
            version: VERSION,
            steps: Vec::new(),
            purpose: None,
        })
        .discard(layout)?;
    }
    let path = layout.meta().join(COMMIT);
    let Some(bytes) = read(&path)? else {
        return Ok(None);
    };
    super::sidecar::check_version(&bytes, &path, VERSION)?;
    let plan: Plan = serde_json::from_slice(&bytes).map_err(|error| Error::json(&path, &error))?;
    if !plan.stays_inside() {
        return Err(Error::data(&path, "it names a file outside the store"));
    }
    plan.finish(layout).map(|()| plan.purpose)
}

impl Plan {
    fn finish(&self, layout: &Layout) -> Result<(), Error> {
        for step in &self.steps {
            let path = layout.root.join(&step.path);
            let (staged, target) = staged(&path);
            if hash(&path)? != step.before {
                remove(&staged)?;
            } else if step.delete {
                remove(&path)?;
            } else if safefs::exists(&staged) {
                fs::rename(&staged, &target).map_err(safefs::Error::writing(&path))?;
            }
        }
        self.sync(layout)?;
        Ok(remove(&layout.meta().join(COMMIT))?)
    }

    fn discard(&self, layout: &Layout) -> Result<(), safefs::Error> {
        self.steps
            .iter()
            .try_for_each(|step| remove(&staged(&layout.root.join(&step.path)).0))?;
        remove(&layout.meta().join(INTENT))
    }

    fn stays_inside(&self) -> bool {
        self.steps.iter().all(|step| {
            step.path
                .components()
                .all(|part| matches!(part, Component::Normal(_)))
        })
    }

    fn folders(&self, layout: &Layout) -> BTreeSet<PathBuf> {
        self.steps
            .iter()
            .filter_map(|step| Some(layout.root.join(step.path.parent()?)))
            .collect()
    }

    fn sync(&self, layout: &Layout) -> Result<(), safefs::Error> {
        self.folders(layout)
            .iter()
            .try_for_each(|folder| sync(folder))
    }
}

/// Where a file is staged, and what that is renamed to. A symlink is followed, and so kept.
fn staged(path: &Path) -> (PathBuf, PathBuf) {
    let target = path
        .is_symlink()
        .then(|| fs::canonicalize(path).ok())
        .flatten()
        .unwrap_or(path.to_owned());
    (safefs::with_suffix(&target, ".staged"), target)
}

fn hash(path: &Path) -> Result<Option<String>, safefs::Error> {
    let Some(input) = Input::open_if_present(path, Limit::TRUST_FILE)? else {
        return Ok(None);
    };
    Ok(Some(short_hash(input.read_secret()?, 32)))
}

/// The original leaves its folders open to others; they are closed as they are written to.
fn make_private(folder: &Path, root: &Path) -> Result<(), safefs::Error> {
    safefs::create_private_dir(folder)?;
    for step in folder.ancestors().take_while(|step| step.starts_with(root)) {
        fs::set_permissions(step, Permissions::from_mode(0o700))
            .map_err(safefs::Error::writing(step))?;
    }
    Ok(())
}

fn write_new(path: &Path, bytes: &[u8]) -> Result<(), safefs::Error> {
    remove(path)?;
    let file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(PRIVATE)
        .open(path);
    file.and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all()))
        .map_err(safefs::Error::writing(path))
}

fn remove(path: &Path) -> Result<(), safefs::Error> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(safefs::Error::writing(path)(error))
        }
        _ => Ok(()),
    }
}

fn sync(folder: &Path) -> Result<(), safefs::Error> {
    File::open(folder)
        .and_then(|folder| folder.sync_all())
        .map_err(safefs::Error::writing(folder))
}

const INTENT: &str = "intent.json";
const COMMIT: &str = "commit.json";
const VERSION: u32 = 1;
