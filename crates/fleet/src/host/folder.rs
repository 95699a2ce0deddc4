use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use safefs::{ErrorKind, Lock};

use crate::Error;

/// A host's state folder. Other accounts can read the peers' keys in it, and nothing else.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Folder(PathBuf);

/// What only one process does at a time.
#[derive(Clone, Copy)]
pub(super) enum Role {
    Run,
    /// Changing the keys, and telling the hub.
    Publish,
}

impl Folder {
    /// Names the folder. Nothing is read yet.
    pub fn new(path: &Path) -> Result<Self, Error> {
        Ok(Self(
            std::path::absolute(path).map_err(safefs::Error::reading(path))?,
        ))
    }

    /// Its absolute path.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The file for `ssh -F`.
    pub fn ssh_config(&self) -> PathBuf {
        self.ssh().join("config")
    }

    /// A link to the current host-to-host private key.
    pub fn identity_file(&self) -> PathBuf {
        self.ssh().join("identity")
    }

    pub(super) fn ssh(&self) -> PathBuf {
        self.0.join("ssh")
    }

    pub(super) fn private_database(&self) -> PathBuf {
        self.0.join("host.db")
    }

    pub(super) fn public_database(&self) -> PathBuf {
        self.0.join("peers.db")
    }

    /// Makes the folders that are missing, open to sshd's account whatever the umask.
    pub(super) fn create(&self) -> Result<(), Error> {
        let missing: Vec<_> = self
            .0
            .ancestors()
            .take_while(|step| !safefs::exists(step))
            .collect();
        safefs::create_private_dir(&self.0)?;
        for step in missing {
            fs::set_permissions(step, Permissions::from_mode(0o755))
                .map_err(safefs::Error::writing(step))?;
        }
        crate::sqlite::check_mode(&self.0, 0o022, 0o755)
    }

    pub(super) fn is_open_to_others(&self) -> bool {
        fs::metadata(&self.0).is_ok_and(|found| found.permissions().mode() & 0o011 != 0)
    }

    /// `None` if another process has the role.
    pub(super) fn try_lock(&self, role: Role) -> Result<Option<Lock>, Error> {
        let name = match role {
            Role::Run => ".run.lock",
            Role::Publish => ".publish.lock",
        };
        match Lock::acquire_within(&self.0.join(name), Duration::ZERO) {
            Err(error) if matches!(error.kind(), ErrorKind::Locked) => Ok(None),
            other => Ok(Some(other?)),
        }
    }

    /// The same, with some patience.
    pub(super) async fn lock(&self, role: Role, patience: Duration) -> Result<Option<Lock>, Error> {
        let started = std::time::Instant::now();
        loop {
            match self.try_lock(role)? {
                None if started.elapsed() < patience => tokio::time::sleep(TICK).await,
                outcome => return Ok(outcome),
            }
        }
    }
}

/// How often a host's processes look at what the others have stored.
pub(super) const TICK: Duration = Duration::from_millis(100);
