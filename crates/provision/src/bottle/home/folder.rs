//! A home that is a folder on the host, such as one that is to be built into an image.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use safefs::PRIVATE;

use super::{Home, ancestors_below, unsafe_path};
use crate::{Error, files};

/// A folder on the host that stands for the home.
///
/// Its files stay the caller's, since the agent's account need not exist on the host.
pub(super) struct FolderHome {
    root: PathBuf,
}

impl FolderHome {
    pub(super) fn new(root: PathBuf) -> Self {
        Self { root }
    }
}

impl Home for FolderHome {
    fn read(&self, path: &str) -> Result<Vec<u8>, Error> {
        let file = self.root.join(path);

        let has_link = ancestors_below(&file, &self.root).any(|ancestor| ancestor.is_symlink());
        let is_special = file.exists() && !file.is_file();
        if has_link || is_special {
            return Err(unsafe_path(path));
        }

        Ok(files::read_if_present(&file)?.unwrap_or_default())
    }

    fn write(&self, path: &str, bytes: &[u8]) -> Result<(), Error> {
        safefs::replace(&self.root.join(path), bytes, PRIVATE)?;

        // A file that is replaced keeps the mode that it had.
        self.set_owner_and_mode(path, PRIVATE)
    }

    fn remove(&self, path: &str) -> Result<(), Error> {
        let file = self.root.join(path);
        if safefs::exists(&file) {
            fs::remove_file(&file).map_err(safefs::Error::writing(&file))?;
        }
        Ok(())
    }

    fn create_folder(&self, path: &str) -> Result<(), Error> {
        Ok(safefs::create_private_dir(&self.root.join(path))?)
    }

    fn set_owner_and_mode(&self, path: &str, mode: u32) -> Result<(), Error> {
        let file = self.root.join(path);

        let has_mode =
            fs::metadata(&file).is_ok_and(|metadata| metadata.permissions().mode() & 0o777 == mode);
        if !has_mode {
            fs::set_permissions(&file, Permissions::from_mode(mode))
                .map_err(safefs::Error::writing(&file))?;
        }
        Ok(())
    }
}
