//! The known_hosts files that ssh reads when it is not told otherwise.

use std::path::{Path, PathBuf};

/// The defaults of `UserKnownHostsFile` and `GlobalKnownHostsFile` in ssh_config(5).
///
/// Iterating gives all four paths in ssh's order, whether or not the files exist.
///
/// ```no_run
/// let files = knownhosts::DefaultFiles::new("/home/me");
/// let matches = knownhosts::lookup(&files, &"git.example.org".parse()?)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct DefaultFiles {
    /// The user's two files, and then the system's two.
    paths: [PathBuf; 4],
}

impl DefaultFiles {
    /// The files of the user whose home folder is `home`, and the system-wide ones.
    ///
    /// The system's files are in `/etc/ssh`. On Windows they are in `%ProgramData%\ssh`, and this
    /// reads that environment variable.
    pub fn new(home: impl AsRef<Path>) -> Self {
        Self::with_system_folder(home, system_folder())
    }

    /// Like [`Self::new`], for an ssh that keeps its system-wide files in `folder`.
    pub fn with_system_folder(home: impl AsRef<Path>, folder: impl AsRef<Path>) -> Self {
        let user_folder = home.as_ref().join(".ssh");
        let system_folder = folder.as_ref();

        Self {
            paths: [
                user_folder.join("known_hosts"),
                user_folder.join("known_hosts2"),
                system_folder.join("ssh_known_hosts"),
                system_folder.join("ssh_known_hosts2"),
            ],
        }
    }

    /// `known_hosts` and `known_hosts2` in `~/.ssh`. ssh saves new hosts in the first.
    pub fn user(&self) -> &[PathBuf] {
        &self.paths[..USER_FILE_COUNT]
    }

    /// `ssh_known_hosts` and `ssh_known_hosts2` in the system's folder.
    pub fn system(&self) -> &[PathBuf] {
        &self.paths[USER_FILE_COUNT..]
    }

    /// The user's files, and then the system's.
    pub fn iter(&self) -> std::slice::Iter<'_, PathBuf> {
        self.paths.iter()
    }
}

impl IntoIterator for DefaultFiles {
    type Item = PathBuf;
    type IntoIter = std::vec::IntoIter<PathBuf>;

    fn into_iter(self) -> Self::IntoIter {
        Vec::from(self.paths).into_iter()
    }
}

impl<'a> IntoIterator for &'a DefaultFiles {
    type Item = &'a PathBuf;
    type IntoIter = std::slice::Iter<'a, PathBuf>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

fn system_folder() -> PathBuf {
    if !cfg!(windows) {
        return PathBuf::from("/etc/ssh");
    }

    match std::env::var_os("ProgramData") {
        Some(folder) if !folder.is_empty() => Path::new(&folder).join("ssh"),
        _ => PathBuf::from(r"C:\ProgramData\ssh"),
    }
}

const USER_FILE_COUNT: usize = 2;
