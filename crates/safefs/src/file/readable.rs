//! Checks that another account can read a file, which root cannot tell by opening it.

use std::fs;
use std::path::{self, Path};

use super::accounts::Accounts;
use super::owner::Status;
use super::{Owner, ROOT_UID, sys};
use crate::{Error, ErrorKind};

impl Owner {
    /// Fails if this user could not open `path`, as sshd must with the user's rights.
    ///
    /// The file and the folders above it are judged by their owners and modes, up to the home
    /// folder. Where an ACL or a group of unknown members may give access, they pass. So does
    /// everything for root and for the user that runs this process, who can simply try, and
    /// everything on Windows.
    pub fn check_readable(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        if cfg!(windows) || [ROOT_UID, sys::effective_uid()].contains(&self.uid()) {
            return Ok(());
        }

        // The folder that holds a link must be passed through, as well as those of its target.
        let absolute = path::absolute(path).map_err(Error::reading(path))?;
        if let Some(folder) = absolute.parent() {
            self.check_way_to(folder)?;
        }
        self.check_way_to(path)
    }

    fn check_way_to(&self, path: &Path) -> Result<(), Error> {
        let target = fs::canonicalize(path).map_err(Error::reading(path))?;
        // If the home folder cannot be resolved, the walk goes on to `/`.
        let home = fs::canonicalize(self.home()).ok();

        for part in target.ancestors() {
            if !self.may_use(part)? {
                return Err(Error::new(part, ErrorKind::Inaccessible(self.uid())));
            }
            if Some(part) == home.as_deref() {
                break;
            }
        }
        Ok(())
    }

    /// Whether the user may read a file, or pass through a folder.
    fn may_use(&self, path: &Path) -> Result<bool, Error> {
        let metadata = fs::metadata(path).map_err(Error::reading(path))?;
        let Some(Status { uid, gid, mode, .. }) = sys::status(&metadata) else {
            return Ok(true);
        };

        let needed = if metadata.is_dir() { SEARCH } else { READ };
        let granted = mode & needed;
        if uid == self.uid() {
            return Ok(granted & OWNER != 0);
        }
        if granted & OTHERS != 0 {
            return Ok(true);
        }

        // With an ACL, the group's bits are the most that any of its entries grants.
        Ok(granted & GROUP != 0 && (has_acl(path) || self.may_be_in_group(gid)))
    }

    fn may_be_in_group(&self, gid: u32) -> bool {
        if let Some(is_member) = Accounts::load().is_member(self.uid(), gid) {
            return is_member;
        }

        // Few accounts are in root's group, and those have it on their home folder too.
        gid != ROOT_GID
            || fs::metadata(self.home())
                .is_ok_and(|home| sys::status(&home).is_some_and(|home| home.gid == ROOT_GID))
    }
}

#[cfg(target_os = "linux")]
fn has_acl(path: &Path) -> bool {
    rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0_u8; 0]).is_ok()
}

#[cfg(not(target_os = "linux"))]
fn has_acl(_path: &Path) -> bool {
    false
}

const ROOT_GID: u32 = 0;

const READ: u32 = 0o444;
const SEARCH: u32 = 0o111;

const OWNER: u32 = 0o700;
const GROUP: u32 = 0o070;
const OTHERS: u32 = 0o007;
