//! The record of each project: its port, its user and its container.
//!
//! The records are kept in the user's home, where neither a container nor a cloned repository can
//! alter them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use safefs::{Lock, PRIVATE, Printable};
use serde::{Deserialize, Serialize};

use super::remote_user::RemoteUser;
use crate::files::{self, STATE_VERSION};
use crate::{Context, Error, ErrorKind};

/// What is remembered of one project.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Record {
    /// The port on 127.0.0.1 that leads to its sshd.
    pub port: u16,
    /// The account to log in as.
    pub user: String,
    /// The private key, if there is one beside the public key that is mounted.
    pub identity_file: Option<PathBuf>,
    /// The id of the container that was last started for it.
    pub container: Option<String>,
    /// The host ports of its features, by label.
    pub(super) other_ports: BTreeMap<String, u16>,
    /// The port that sshd listens on in the container.
    pub(super) container_port: u16,
    /// The file on the host that is mounted as authorized_keys.
    #[serde(rename = "source")]
    pub(super) key_source: PathBuf,
    /// The path in the container on which that file is mounted.
    #[serde(rename = "target")]
    pub(super) key_target: String,
    /// The program that runs the container.
    pub(super) runtime: PathBuf,
    /// A hash of the settings that the container was made with.
    #[serde(rename = "fingerprint")]
    pub(super) settings_hash: String,
    /// The remote user as a container showed it, if that differed from our guess.
    #[serde(rename = "learned")]
    pub(super) learned_user: Option<RemoteUser>,
}

impl Record {
    /// The address on the host that leads to the container's sshd.
    pub(super) fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }
}

/// The records, by each project's folder.
pub(super) type Projects = BTreeMap<PathBuf, Record>;

/// The content of `projects.json`.
#[derive(Deserialize, Serialize)]
struct Stored {
    version: u32,
    projects: Projects,
}

/// Every project that has been planned on this machine, by its folder.
pub fn projects(context: &Context) -> Result<BTreeMap<PathBuf, Record>, Error> {
    let path = projects_path(context);
    let Some(bytes) = files::read_if_present(&path)? else {
        return Ok(Projects::new());
    };

    let stored: Stored = files::parse_state(&bytes, &path)?;
    Ok(stored.projects)
}

/// The folder and the record of the project in `folder`, or of the nearest one above it.
pub(super) fn find(context: &Context, folder: &Path) -> Result<(PathBuf, Record), Error> {
    let mut projects = projects(context)?;
    let folder = fs::canonicalize(folder).map_err(safefs::Error::reading(folder))?;

    for ancestor in folder.ancestors() {
        if let Some(project) = projects.remove_entry(ancestor) {
            return Ok(project);
        }
    }

    let message = format!("no project has been set up in {}", Printable::path(&folder));
    Err(Error::new(ErrorKind::NotFound, message).with_remedy("run: lace-ssh up"))
}

/// Stores the record of the project in `folder`.
pub(super) fn save(context: &Context, folder: &Path, record: &Record) -> Result<(), Error> {
    update(context, |projects| {
        projects.insert(folder.to_owned(), record.clone());
        Ok(())
    })
}

/// Changes the records under a lock. Nothing is written if `change` fails or changes nothing.
pub(super) fn update<T>(
    context: &Context,
    change: impl FnOnce(&mut Projects) -> Result<T, Error>,
) -> Result<T, Error> {
    let folder = context.state_folder();
    safefs::create_private_dir(&folder)?;
    let _lock = Lock::acquire(&folder.join(".lock"))?;

    let before = projects(context)?;
    let mut after = before.clone();
    let outcome = change(&mut after)?;

    if after != before {
        let bytes = files::encode_state(&Stored {
            version: STATE_VERSION,
            projects: after,
        })?;
        safefs::replace(&projects_path(context), &bytes, PRIVATE)?;
    }
    Ok(outcome)
}

fn projects_path(context: &Context) -> PathBuf {
    context.state_folder().join("projects.json")
}
