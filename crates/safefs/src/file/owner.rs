//! Checks of who could change or read a file, by OpenSSH's rules.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{Input, PERMISSION_BITS};
use crate::{Error, ErrorKind};

/// The user whose files are to be trusted.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Owner {
    uid: u32,
    home: PathBuf,
}

impl Owner {
    /// The user with this id and home folder.
    pub fn new(uid: u32, home: impl Into<PathBuf>) -> Self {
        Self {
            uid,
            home: home.into(),
        }
    }

    /// The user that runs this process, with this home folder.
    pub fn current(home: impl Into<PathBuf>) -> Self {
        Self::new(effective_uid(), home)
    }

    /// The home folder.
    pub fn home(&self) -> &Path {
        &self.home
    }

    /// Applies sshd's `StrictModes` to an open file: it must be regular, and
    /// [`Self::violations`] must find nothing.
    pub fn check(&self, input: &Input) -> Result<(), Error> {
        if !input.metadata.is_file() {
            return Err(input.error(ErrorKind::NotRegular));
        }
        self.check_metadata(&input.path, &input.metadata)?;

        match self.violations(&input.path).into_iter().next() {
            Some(violation) => Err(violation),
            None => Ok(()),
        }
    }

    /// Every way in which someone other than this user or root could change `path`.
    ///
    /// Symlinks are resolved; the target and each folder above it are checked, up
    /// to the home folder, or to `/` for a path outside it. This follows `safe_path`
    /// in OpenSSH's `misc.c`.
    pub fn violations(&self, path: &Path) -> Vec<Error> {
        let target = match fs::canonicalize(path) {
            Ok(target) => target,
            Err(error) => return vec![Error::new(path, ErrorKind::Read(error))],
        };
        // If the home folder cannot be resolved, the walk goes on to `/`, which is only stricter.
        let home = fs::canonicalize(&self.home).ok();

        let mut violations = Vec::new();
        for ancestor in target.ancestors() {
            if let Err(violation) = self.check_path(ancestor) {
                violations.push(violation);
            }
            if Some(ancestor) == home.as_deref() {
                break;
            }
        }

        violations
    }

    fn check_path(&self, path: &Path) -> Result<(), Error> {
        let metadata = fs::metadata(path).map_err(Error::reading(path))?;
        self.check_metadata(path, &metadata)
    }

    fn check_metadata(&self, path: &Path, metadata: &Metadata) -> Result<(), Error> {
        if metadata.uid() != self.uid && metadata.uid() != ROOT_UID {
            let kind = ErrorKind::ForeignOwner {
                found: metadata.uid(),
                expected: self.uid,
            };
            return Err(Error::new(path, kind));
        }

        let mode = metadata.mode() & PERMISSION_BITS;
        if mode & GROUP_OR_OTHERS_WRITE != 0 {
            return Err(Error::new(path, ErrorKind::Writable(mode)));
        }

        Ok(())
    }
}

/// Refuses a file of secrets that other users have access to.
///
/// The caller's own file may give the group and others no access, as in OpenSSH's
/// `sshkey_perm_ok`. Another user's file may be shared with a group, as some systems do
/// with host keys, but not with everyone. A pipe passes, because it stores nothing.
pub fn check_private(input: &Input) -> Result<(), Error> {
    if !input.metadata.is_file() {
        return Ok(());
    }

    let forbidden = if input.metadata.uid() == effective_uid() {
        GROUP_ACCESS | OTHERS_ACCESS
    } else {
        OTHERS_ACCESS
    };

    let mode = input.metadata.mode() & PERMISSION_BITS;
    if mode & forbidden != 0 {
        return Err(input.error(ErrorKind::Exposed(mode)));
    }

    Ok(())
}

fn effective_uid() -> u32 {
    rustix::process::geteuid().as_raw()
}

const ROOT_UID: u32 = 0;

const GROUP_ACCESS: u32 = 0o070;
const OTHERS_ACCESS: u32 = 0o007;
const GROUP_OR_OTHERS_WRITE: u32 = 0o022;
