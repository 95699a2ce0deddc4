use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::{Error, ErrorKind, Input};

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
        Self::new(rustix::process::geteuid().as_raw(), home)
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
        self.check_one(&input.path, &input.metadata)?;
        self.violations(&input.path)
            .into_iter()
            .next()
            .map_or(Ok(()), Err)
    }

    /// Every way in which someone other than this user or root could change `path`.
    ///
    /// Symlinks are resolved; the target and each folder above it are checked, up
    /// to the home folder, or to `/` for a path outside it.
    pub fn violations(&self, path: &Path) -> Vec<Error> {
        let real = match fs::canonicalize(path) {
            Ok(real) => real,
            Err(error) => return vec![Error::reading(path)(error)],
        };
        let home = fs::canonicalize(&self.home).ok();
        let mut violations = Vec::new();
        for step in real.ancestors() {
            let metadata = fs::metadata(step).map_err(Error::reading(step));
            violations.extend(
                metadata
                    .and_then(|found| self.check_one(step, &found))
                    .err(),
            );
            if Some(step) == home.as_deref() {
                break;
            }
        }
        violations
    }

    fn check_one(&self, path: &Path, metadata: &Metadata) -> Result<(), Error> {
        let kind = if metadata.uid() != self.uid && metadata.uid() != 0 {
            ErrorKind::ForeignOwner {
                found: metadata.uid(),
                expected: self.uid,
            }
        } else if metadata.mode() & 0o022 != 0 {
            ErrorKind::Writable(metadata.mode() & 0o7777)
        } else {
            return Ok(());
        };
        Err(Error::new(path, kind))
    }
}

/// Refuses a file of secrets that other users have access to.
///
/// A file of the caller's may have no group or other bits, as in OpenSSH.
/// Another user's file may be shared with a group, as some systems do with host
/// keys, but not with everyone. Pipes pass: they store nothing.
pub fn check_private(input: &Input) -> Result<(), Error> {
    let own = input.metadata.uid() == rustix::process::geteuid().as_raw();
    let mode = input.metadata.mode() & 0o7777;
    if input.metadata.is_file() && mode & (if own { 0o077 } else { 0o007 }) != 0 {
        return Err(input.error(ErrorKind::Exposed(mode)));
    }
    Ok(())
}
