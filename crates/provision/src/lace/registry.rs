//! What is remembered of each project. It lives in the home, where no container or clone can alter it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use safefs::{Lock, PRIVATE, Printable};
use serde::{Deserialize, Serialize};

use crate::context::read_manifest;
use crate::{Context, Error};

/// One project.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Record {
    /// The port on 127.0.0.1 that leads to its sshd.
    pub port: u16,
    /// The account to log in as.
    pub user: String,
    /// The private key, if the file that is mounted has one beside it.
    pub identity_file: Option<PathBuf>,
    /// The container that `up` last started.
    pub container: Option<String>,
    pub(super) other_ports: BTreeMap<String, u16>,
    pub(super) container_port: u16,
    /// The mount of authorized_keys.
    pub(super) source: PathBuf,
    pub(super) target: String,
    pub(super) runtime: PathBuf,
    /// A hash of the settings that the container was made with.
    pub(super) fingerprint: String,
    /// The remote user and its home, as the last container showed them.
    pub(super) learned: Option<(String, String)>,
}

#[derive(Clone, Default, Deserialize, PartialEq, Serialize)]
struct Stored {
    version: u32,
    projects: BTreeMap<PathBuf, Record>,
}

/// Every project that `up` has seen, by its folder.
pub fn projects(context: &Context) -> Result<BTreeMap<PathBuf, Record>, Error> {
    let path = path(context);
    let stored = read_manifest(&path)?.map(|bytes| crate::parse_versioned::<Stored>(&bytes, &path));
    Ok(stored.transpose()?.unwrap_or_default().projects)
}

/// The project in `folder`, or the nearest around it.
pub(super) fn find(context: &Context, folder: &Path) -> Result<(PathBuf, Record), Error> {
    let mut projects = projects(context)?;
    let folder = std::fs::canonicalize(folder).map_err(safefs::Error::reading(folder))?;
    folder
        .ancestors()
        .find_map(|step| projects.remove_entry(step))
        .ok_or_else(|| {
            Error::new(format_args!(
                "no project has been set up in {}",
                Printable::path(&folder)
            ))
            .remedied_by("run: lace-ssh up")
        })
}

/// Changes the projects under a lock. Nothing is written if nothing changes.
pub(super) fn update<T>(
    context: &Context,
    change: impl FnOnce(&mut BTreeMap<PathBuf, Record>) -> Result<T, Error>,
) -> Result<T, Error> {
    let path = path(context);
    safefs::create_private_dir(&folder(context))?;
    let _lock = Lock::acquire(&folder(context).join(".lock"))?;
    let before = projects(context)?;
    let mut stored = Stored {
        version: 1,
        projects: before.clone(),
    };
    let outcome = change(&mut stored.projects)?;
    if stored.projects != before {
        safefs::replace(
            &path,
            &serde_json::to_vec_pretty(&stored).map_err(Error::new)?,
            PRIVATE,
        )?;
    }
    Ok(outcome)
}

pub(super) fn known_hosts(context: &Context) -> PathBuf {
    folder(context).join("known_hosts")
}

fn path(context: &Context) -> PathBuf {
    folder(context).join("projects.json")
}

fn folder(context: &Context) -> PathBuf {
    context.home.join(".config/lace-ssh")
}
