//! The authorized_keys files that sshd reads when it is not told otherwise.

use std::path::{Path, PathBuf};

/// The default of `AuthorizedKeysFile` in sshd_config(5).
///
/// Iterating gives the paths in sshd's order, whether or not the files exist.
///
/// ```
/// for path in authkeys::DefaultFiles::new("/home/git") {
///     assert!(path.starts_with("/home/git/.ssh"));
/// }
/// ```
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct DefaultFiles(Vec<PathBuf>);

impl DefaultFiles {
    /// `.ssh/authorized_keys` and `.ssh/authorized_keys2` in the account's `home` folder.
    ///
    /// The sshd_config that comes with Windows names only the first, so there this does too.
    pub fn new(home: impl AsRef<Path>) -> Self {
        let folder = home.as_ref().join(".ssh");

        let mut paths = vec![folder.join("authorized_keys")];
        if !cfg!(windows) {
            paths.push(folder.join("authorized_keys2"));
        }
        Self(paths)
    }

    /// The one file that Windows' sshd reads for an administrator, in place of the account's own.
    ///
    /// `program_data` is the folder that `%ProgramData%` names, usually `C:\ProgramData`.
    pub fn for_windows_administrator(program_data: impl AsRef<Path>) -> Self {
        let folder = program_data.as_ref().join("ssh");
        Self(vec![folder.join("administrators_authorized_keys")])
    }

    /// The paths, in sshd's order.
    pub fn iter(&self) -> std::slice::Iter<'_, PathBuf> {
        self.0.iter()
    }
}

impl IntoIterator for DefaultFiles {
    type Item = PathBuf;
    type IntoIter = std::vec::IntoIter<PathBuf>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> IntoIterator for &'a DefaultFiles {
    type Item = &'a PathBuf;
    type IntoIter = std::slice::Iter<'a, PathBuf>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
