//! Changes several files so that all of them change or none does, whenever the process dies.
//!
//! 1. The plan is written to `intent.json`.
//! 2. Each new file is staged beside its target.
//! 3. The plan is renamed to `commit.json`. This is the point of no return.
//! 4. The staged files are renamed into place, and the plan is deleted.
//!
//! Whoever takes the lock next discards an intent, or finishes a commit. Neither needs a key or
//! any free space.

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Component, Path, PathBuf};

use safefs::{Input, Limit, PRIVATE};
use serde::{Deserialize, Serialize};
use statefile::short_hash;

use super::Layout;
use super::files::{read_if_present, refuse_newer_format};
use crate::{Error, Secret};

/// Files to write or delete, in order.
#[derive(Default)]
pub(crate) struct Changes {
    files: Vec<FileChange>,
    purpose: Option<String>,
}

struct FileChange {
    path: PathBuf,
    /// `None` to delete the file.
    contents: Option<Secret>,
}

impl Changes {
    /// Records which command these changes are for.
    ///
    /// If that command is interrupted and run again, it can then tell that its work is done.
    pub(crate) fn for_purpose(purpose: String) -> Self {
        Self {
            files: Vec::new(),
            purpose: Some(purpose),
        }
    }

    pub(crate) fn put(&mut self, path: PathBuf, contents: impl Into<Secret>) {
        let contents = Some(contents.into());
        self.files.push(FileChange { path, contents });
    }

    /// Deletes the file if it exists, and returns whether it does.
    pub(crate) fn delete(&mut self, path: PathBuf) -> bool {
        let exists = safefs::exists(&path);
        if exists {
            let contents = None;
            self.files.push(FileChange { path, contents });
        }
        exists
    }

    /// Makes the changes. The caller must hold the lock.
    pub(super) fn apply(self, layout: &Layout) -> Result<(), Error> {
        let plan = self.plan(layout)?;

        if let Err(error) = self.stage_and_commit(&plan, layout) {
            // If this fails too, the intent stays, and the next command discards it.
            let _ = discard(&plan.steps, layout);
            return Err(Error::from(error).with_remedy("nothing was changed"));
        }

        sync_folder(&layout.meta())?;
        plan.finish(layout)
    }

    fn plan(&self, layout: &Layout) -> Result<Plan, Error> {
        let mut steps = Vec::new();
        for FileChange { path, contents } in &self.files {
            steps.push(Step {
                path: path.strip_prefix(&layout.root).unwrap_or(path).to_owned(),
                delete: contents.is_none(),
                old_hash: hash_file(path)?,
            });
        }

        Ok(Plan {
            version: VERSION,
            steps,
            purpose: self.purpose.clone(),
        })
    }

    fn stage_and_commit(&self, plan: &Plan, layout: &Layout) -> Result<(), safefs::Error> {
        let intent = intent_path(layout);
        write_synced(&intent, Secret::compact_json(plan).expose())?;

        for folder in plan.folders(layout) {
            make_private_folder(&folder, &layout.root)?;
        }
        for file in &self.files {
            if let Some(contents) = &file.contents {
                write_synced(&Staging::of(&file.path).staged, contents.expose())?;
            }
        }
        plan.sync_folders(layout)?;

        let commit = commit_path(layout);
        fs::rename(&intent, &commit).map_err(safefs::Error::writing(&commit))
    }
}

/// Whether a change is in progress, or was interrupted.
pub(super) fn is_pending(layout: &Layout) -> bool {
    safefs::exists(&intent_path(layout)) || safefs::exists(&commit_path(layout))
}

/// Discards or finishes an interrupted change. The caller must hold the lock.
///
/// Returns the purpose of the change that it finished, if any.
pub(super) fn recover(layout: &Layout) -> Result<Option<String>, Error> {
    if let Some(json) = read_if_present(&intent_path(layout), Limit::TRUST_FILE)? {
        // The intent is written first. If it is incomplete, then nothing was staged.
        let steps = match serde_json::from_slice::<Plan>(&json) {
            Ok(plan) if plan.stays_inside_store() => plan.steps,
            _ => Vec::new(),
        };
        discard(&steps, layout)?;
    }

    let path = commit_path(layout);
    let Some(json) = read_if_present(&path, Limit::TRUST_FILE)? else {
        return Ok(None);
    };

    refuse_newer_format(&json, &path, VERSION)?;
    let plan: Plan =
        serde_json::from_slice(&json).map_err(|error| Error::invalid_json(&path, &error))?;
    if !plan.stays_inside_store() {
        return Err(Error::invalid_file(
            &path,
            "it names a file outside the store",
        ));
    }

    plan.finish(layout)?;
    Ok(plan.purpose)
}

/// Deletes whatever was staged, and then the intent.
fn discard(steps: &[Step], layout: &Layout) -> Result<(), safefs::Error> {
    for step in steps {
        let path = layout.root.join(&step.path);
        remove_if_present(&Staging::of(&path).staged)?;
    }
    remove_if_present(&intent_path(layout))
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
    /// The file, from the store's root.
    path: PathBuf,
    delete: bool,
    /// A hash of what the file held when the plan was made, or `None` if it did not exist.
    #[serde(rename = "before")]
    old_hash: Option<String>,
}

impl Plan {
    /// Carries out a committed plan. It is safe to run again after an interruption.
    fn finish(&self, layout: &Layout) -> Result<(), Error> {
        for step in &self.steps {
            let path = layout.root.join(&step.path);
            let Staging { staged, target } = Staging::of(&path);

            if hash_file(&path)? != step.old_hash {
                // Either this step is done, or the original tool has written the file since the
                // interruption. In both cases the file that is there stays.
                remove_if_present(&staged)?;
            } else if step.delete {
                remove_if_present(&path)?;
            } else if safefs::exists(&staged) {
                fs::rename(&staged, &target).map_err(safefs::Error::writing(&path))?;
            }
        }

        self.sync_folders(layout)?;
        remove_if_present(&commit_path(layout))?;
        Ok(())
    }

    fn stays_inside_store(&self) -> bool {
        self.steps
            .iter()
            .flat_map(|step| step.path.components())
            .all(|component| matches!(component, Component::Normal(_)))
    }

    fn folders(&self, layout: &Layout) -> BTreeSet<PathBuf> {
        self.steps
            .iter()
            .filter_map(|step| step.path.parent())
            .map(|folder| layout.root.join(folder))
            .collect()
    }

    fn sync_folders(&self, layout: &Layout) -> Result<(), safefs::Error> {
        for folder in self.folders(layout) {
            sync_folder(&folder)?;
        }
        Ok(())
    }
}

/// Where a file's new contents wait, and what they are then renamed to.
struct Staging {
    staged: PathBuf,
    target: PathBuf,
}

impl Staging {
    fn of(path: &Path) -> Self {
        // A symbolic link is kept by writing to its target. One that leads nowhere is replaced.
        let target = if path.is_symlink()
            && let Ok(target) = fs::canonicalize(path)
        {
            target
        } else {
            path.to_owned()
        };

        Self {
            staged: safefs::with_suffix(&target, ".staged"),
            target,
        }
    }
}

fn intent_path(layout: &Layout) -> PathBuf {
    layout.meta().join("intent.json")
}

fn commit_path(layout: &Layout) -> PathBuf {
    layout.meta().join("commit.json")
}

fn hash_file(path: &Path) -> Result<Option<String>, safefs::Error> {
    let Some(input) = Input::open_if_present(path, Limit::TRUST_FILE)? else {
        return Ok(None);
    };
    Ok(Some(short_hash(input.read_secret()?, 32)))
}

/// Creates `folder`, and closes it and every folder up to `root` to other users.
///
/// The original tool leaves its folders open, so they may exist with a wider mode.
fn make_private_folder(folder: &Path, root: &Path) -> Result<(), safefs::Error> {
    safefs::create_private_dir(folder)?;

    for ancestor in folder.ancestors().take_while(|path| path.starts_with(root)) {
        fs::set_permissions(ancestor, Permissions::from_mode(0o700))
            .map_err(safefs::Error::writing(ancestor))?;
    }
    Ok(())
}

/// Writes a new private file in place of any that is there, and waits until it is on disk.
fn write_synced(path: &Path, bytes: &[u8]) -> Result<(), safefs::Error> {
    remove_if_present(path)?;

    let mut file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(PRIVATE)
        .open(path)
        .map_err(safefs::Error::writing(path))?;
    file.write_all(bytes)
        .map_err(safefs::Error::writing(path))?;
    file.sync_all().map_err(safefs::Error::writing(path))
}

fn remove_if_present(path: &Path) -> Result<(), safefs::Error> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result.map_err(safefs::Error::writing(path)),
    }
}

fn sync_folder(folder: &Path) -> Result<(), safefs::Error> {
    File::open(folder)
        .and_then(|folder| folder.sync_all())
        .map_err(safefs::Error::writing(folder))
}

const VERSION: u32 = 1;
