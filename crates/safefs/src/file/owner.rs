//! Checks of who could change or read a file, by OpenSSH's rules.

use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};

use super::accounts::Accounts;
use super::sys::{self, effective_uid};
use super::{Input, ROOT_UID};
use crate::{Error, ErrorKind};

/// The user whose files are to be trusted.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Owner {
    uid: u32,
    home: PathBuf,
    allows_private_group: bool,
}

impl Owner {
    /// The user with this id and home folder.
    pub fn new(uid: u32, home: impl Into<PathBuf>) -> Self {
        Self {
            uid,
            home: home.into(),
            allows_private_group: false,
        }
    }

    /// The user that runs this process, with this home folder.
    pub fn current(home: impl Into<PathBuf>) -> Self {
        Self::new(effective_uid(), home)
    }

    /// The user whose home folder this is, as far as the system shows.
    ///
    /// That is the one whom `/etc/passwd` gives the folder, or else the folder's owner. Root may
    /// own anyone's home folder, so for one of root's it is the user that runs this process.
    pub fn of_home(home: impl Into<PathBuf>) -> Self {
        let home = home.into();
        let current = effective_uid();

        // A folder that cannot be examined is reported by the check of a file in it.
        let folder_owner = fs::metadata(&home)
            .ok()
            .and_then(|metadata| sys::status(&metadata))
            .map(|status| status.uid)
            .filter(|&uid| uid != ROOT_UID);

        // A container often runs a user in a home folder that is listed for another.
        if folder_owner == Some(current) {
            return Self::new(current, home);
        }

        let resident = Accounts::load().resident_of(&home);
        Self::new(resident.or(folder_owner).unwrap_or(current), home)
    }

    /// Lets the user's own files be writable by a group that has no other member.
    ///
    /// The sshd of Debian and its derivatives allows that, and OpenSSH itself does not. Only the
    /// users and groups in `/etc/passwd` and `/etc/group` are considered.
    #[must_use]
    pub fn allowing_private_group(self) -> Self {
        Self {
            allows_private_group: true,
            ..self
        }
    }

    /// The user's id. On Windows it means nothing.
    pub fn uid(&self) -> u32 {
        self.uid
    }

    /// The home folder.
    pub fn home(&self) -> &Path {
        &self.home
    }

    /// Applies sshd's `StrictModes` to an open file: it must be regular, and
    /// [`Self::violations`] must find nothing.
    ///
    /// On Windows this fails with [`ErrorKind::NotChecked`]. To go on there, use [`Self::verify`].
    pub fn check(&self, input: &Input) -> Result<(), Error> {
        match self.verify(input)? {
            Checked::Passed => Ok(()),
            Checked::NotMade => Err(input.error(ErrorKind::NotChecked)),
        }
    }

    /// Like [`Self::check`], but a check that cannot be made is a result and not an error.
    pub fn verify(&self, input: &Input) -> Result<Checked, Error> {
        if !input.metadata.is_file() {
            return Err(input.error(ErrorKind::NotRegular));
        }
        if cfg!(windows) {
            return Ok(Checked::NotMade);
        }
        self.check_metadata(&input.path, &input.metadata, &input.path)?;

        match self.violations(&input.path).into_iter().next() {
            Some(violation) => Err(violation),
            None => Ok(Checked::Passed),
        }
    }

    /// Every way in which someone other than this user or root could change `path`.
    ///
    /// Symlinks are resolved; the target and each folder above it are checked, up
    /// to the home folder, or to `/` for a path outside it. This follows `safe_path`
    /// in OpenSSH's `misc.c`.
    ///
    /// On Windows this gives one error, of the kind [`ErrorKind::NotChecked`].
    pub fn violations(&self, path: &Path) -> Vec<Error> {
        if cfg!(windows) {
            return vec![Error::new(path, ErrorKind::NotChecked)];
        }

        let target = match fs::canonicalize(path) {
            Ok(target) => target,
            Err(error) => return vec![Error::new(path, ErrorKind::Read(error))],
        };
        // If the home folder cannot be resolved, the walk goes on to `/`, which is only stricter.
        let home = fs::canonicalize(&self.home).ok();

        let mut violations = Vec::new();
        for ancestor in target.ancestors() {
            if let Err(violation) = self.check_path(ancestor, path) {
                violations.push(violation);
            }
            if Some(ancestor) == home.as_deref() {
                break;
            }
        }

        violations
    }

    /// Checks `path`, which is the file `checked` or a folder above it.
    fn check_path(&self, path: &Path, checked: &Path) -> Result<(), Error> {
        let metadata = fs::metadata(path).map_err(Error::reading(path))?;
        self.check_metadata(path, &metadata, checked)
    }

    fn check_metadata(
        &self,
        path: &Path,
        metadata: &Metadata,
        checked: &Path,
    ) -> Result<(), Error> {
        let Some(status) = sys::status(metadata) else {
            return Err(Error::new(path, ErrorKind::NotChecked));
        };
        let Status { uid, mode, .. } = status;

        let kind = if uid != self.uid && uid != ROOT_UID {
            ErrorKind::ForeignOwner {
                found: uid,
                expected: self.uid,
            }
        } else if self.is_writable_by_others(status) {
            ErrorKind::Writable(mode)
        } else {
            return Ok(());
        };

        Err(Error::in_check(path, kind, checked, Some(&self.home)))
    }

    fn is_writable_by_others(&self, status: Status) -> bool {
        if status.mode & OTHERS_WRITE != 0 {
            return true;
        }
        if status.mode & GROUP_WRITE == 0 {
            return false;
        }

        let is_private = self.allows_private_group
            && status.uid == self.uid
            && Accounts::load().is_private_group(self.uid, status.gid);
        !is_private
    }
}

/// The outcome of a check of owners and modes that found nothing wrong.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[must_use]
pub enum Checked {
    /// The check was made.
    Passed,
    /// The check was not made, as on Windows, which has no Unix owners and modes. Anyone may have
    /// access to the file.
    NotMade,
}

/// Who owns a file, and who else has access to it.
#[derive(Clone, Copy)]
pub(super) struct Status {
    pub(super) uid: u32,
    pub(super) gid: u32,
    pub(super) mode: u32,
    pub(super) links: u64,
}

/// Refuses a file of secrets that other users have access to.
///
/// The caller's own file may give the group and others no access, as in OpenSSH's
/// `sshkey_perm_ok`. Another user's file may be shared with a group, as some systems do
/// with host keys, but not with everyone. A pipe passes, because it stores nothing.
///
/// On Windows every file passes unchecked. [`verify_private`] says when that is so.
pub fn check_private(input: &Input) -> Result<(), Error> {
    verify_private(input).map(drop)
}

/// Like [`check_private`], and says whether the check could be made.
pub fn verify_private(input: &Input) -> Result<Checked, Error> {
    let Some(Status { uid, mode, .. }) = sys::status(&input.metadata) else {
        return Ok(Checked::NotMade);
    };

    let forbidden = if uid == effective_uid() {
        GROUP_ACCESS | OTHERS_ACCESS
    } else {
        OTHERS_ACCESS
    };

    if input.metadata.is_file() && mode & forbidden != 0 {
        return Err(input.error(ErrorKind::Exposed(mode)));
    }
    Ok(Checked::Passed)
}

const GROUP_ACCESS: u32 = 0o070;
const OTHERS_ACCESS: u32 = 0o007;
const GROUP_WRITE: u32 = 0o020;
const OTHERS_WRITE: u32 = 0o002;
