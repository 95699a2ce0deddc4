//! The layout of a host's state folder, and the locks by which its processes take turns.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use safefs::{ErrorKind, Lock};

use super::POLL_INTERVAL;
use crate::Error;
use crate::permissions::{self, Access};

/// A host's state folder. Other accounts can read the peers' keys in it, and nothing else.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Folder(PathBuf);

/// A job that only one process may do in a folder at a time.
#[derive(Clone, Copy)]
pub(super) enum Job {
    /// Running the host, which includes writing its key files.
    Run,
    /// Changing the host's keys, and publishing them.
    Publish,
}

impl Folder {
    /// Names the folder at `path`, which need not exist yet.
    pub fn new(path: &Path) -> Result<Self, Error> {
        let absolute = std::path::absolute(path).map_err(safefs::Error::reading(path))?;
        Ok(Self(absolute))
    }

    /// The folder's absolute path.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The generated config, which `ssh -F` takes to log in to a peer.
    pub fn ssh_config(&self) -> PathBuf {
        self.ssh_folder().join("config")
    }

    /// A symbolic link to the current private host-to-host key.
    pub fn identity_file(&self) -> PathBuf {
        self.ssh_folder().join("identity")
    }

    pub(super) fn ssh_folder(&self) -> PathBuf {
        self.0.join("ssh")
    }

    pub(super) fn private_database(&self) -> PathBuf {
        self.0.join("host.db")
    }

    pub(super) fn public_database(&self) -> PathBuf {
        self.0.join("peers.db")
    }

    pub(super) fn not_joined_error(&self) -> Error {
        Error::NotJoined(self.0.clone())
    }

    /// Creates the folder and any missing parents, and refuses a folder that others can write to.
    pub(super) fn create(&self) -> Result<(), Error> {
        let missing: Vec<_> = self
            .0
            .ancestors()
            .take_while(|folder| !safefs::exists(folder))
            .collect();
        safefs::create_private_dir(&self.0)?;

        // sshd looks up peers from another account, which must get in whatever our umask is.
        for folder in missing {
            fs::set_permissions(folder, Permissions::from_mode(Access::PUBLIC_FOLDER.mode))
                .map_err(safefs::Error::writing(folder))?;
        }

        permissions::check(&self.0, Access::PUBLIC_FOLDER)
    }

    /// Whether the folder's mode lets its group or other users enter it.
    ///
    /// The answer only decides on a warning, so a mode that cannot be read counts as closed.
    pub(super) fn can_others_enter(&self) -> bool {
        fs::metadata(&self.0).is_ok_and(|metadata| metadata.permissions().mode() & 0o011 != 0)
    }

    /// Takes the lock for `job`, or returns `None` if another process holds it.
    pub(super) fn try_lock(&self, job: Job) -> Result<Option<Lock>, Error> {
        let name = match job {
            Job::Run => ".run.lock",
            Job::Publish => ".publish.lock",
        };

        match Lock::acquire_within(&self.0.join(name), Duration::ZERO) {
            Ok(lock) => Ok(Some(lock)),
            Err(error) if matches!(error.kind(), ErrorKind::Locked) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Like [`Self::try_lock`], but keeps trying for up to `timeout`.
    pub(super) async fn lock(&self, job: Job, timeout: Duration) -> Result<Option<Lock>, Error> {
        let started = Instant::now();
        loop {
            let lock = self.try_lock(job)?;
            if lock.is_some() || started.elapsed() >= timeout {
                return Ok(lock);
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }
}
