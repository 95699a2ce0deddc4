//! Opens, creates and renames files in a folder that is held open, so that no link is followed.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::walk::Walk;
use super::{effective_uid, set_mode};
use crate::file::{Missing, NewFile, PUBLIC, ROOT_UID};
use crate::{Error, ErrorKind};

/// A name in a folder, at which a file is or will be.
pub(in crate::file) struct Place {
    walk: Walk,
    name: OsString,
}

impl Place {
    /// The place that `path` names. If a link is there, that is the link's own place.
    pub(in crate::file) fn at(path: &Path) -> Result<Self, Error> {
        let (walk, name) = Walk::to_parent(path)?;
        walk.check_leads_to_own(walk.folder_owner()?)?;
        Ok(Self { walk, name })
    }

    /// The place of the file that `path` leads to.
    pub(in crate::file) fn of_target(path: &Path) -> Result<Self, Error> {
        let (mut walk, name) = Walk::to_parent(path)?;
        let name = walk.resolve(name)?;
        Ok(Self { walk, name })
    }

    /// Opens the file for reading and appending.
    pub(in crate::file) fn open_to_write(
        &self,
        missing: Missing,
        purpose: NewFile,
    ) -> Result<File, Error> {
        let access = OFlags::RDWR | OFlags::APPEND;

        let mut opened = self.open_name(&self.name, access);
        if missing == Missing::Create && matches!(opened, Err(Errno::NOENT)) {
            self.walk.check_leads_to_own(self.walk.folder_owner()?)?;

            match self.open_name(&self.name, access | OFlags::CREATE | OFlags::EXCL) {
                Ok(file) => return self.adopt(file, purpose).map_err(self.walk.failure()),
                // Another process was quicker. It may have deleted the file again since.
                Err(Errno::EXIST) => opened = self.open_name(&self.name, access | OFlags::CREATE),
                Err(error) => opened = Err(error),
            }
        }

        let file = opened.map_err(self.walk.failure())?;
        self.check_may_write(&file)?;
        Ok(file)
    }

    /// Opens the file that is to be replaced, to copy its attributes.
    pub(in crate::file) fn open_model(&self) -> Result<File, Error> {
        let file = self.open_name(&self.name, OFlags::RDONLY);
        let file = file.map_err(self.walk.failure())?;
        self.check_may_write(&file)?;
        Ok(file)
    }

    /// Creates a private file with another name in the same folder.
    pub(in crate::file) fn create_beside(&self, name: &OsStr) -> io::Result<File> {
        Ok(self.open_name(name, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)?)
    }

    /// Lets the account that a new file is for read it.
    pub(in crate::file) fn give_to_account(&self, file: &File, purpose: NewFile) -> io::Result<()> {
        let is_edited = purpose == NewFile::Edited;
        if is_edited && self.walk.is_read_by_others()? {
            return set_mode(file, PUBLIC);
        }

        // Anywhere else, a file that root creates may be a secret of root's own.
        self.walk
            .hand_over(file, is_edited || self.walk.is_in_ssh_folder())
    }

    /// Moves the file `name` of the same folder here, in place of whatever is here.
    pub(in crate::file) fn move_over(&self, name: &OsStr) -> io::Result<()> {
        let folder = &self.walk.folder;
        Ok(rustix::fs::renameat(folder, name, folder, &self.name)?)
    }

    /// Moves the file `name` of the same folder here, unless something is here.
    pub(in crate::file) fn move_if_vacant(&self, name: &OsStr) -> io::Result<()> {
        let folder = &self.walk.folder;

        #[cfg(any(target_os = "linux", target_vendor = "apple"))]
        {
            let flags = rustix::fs::RenameFlags::NOREPLACE;
            match rustix::fs::renameat_with(folder, name, folder, &self.name, flags) {
                // Some file systems, such as NFS, lack the flag.
                Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {}
                result => return Ok(result?),
            }
        }

        rustix::fs::linkat(folder, name, folder, &self.name, AtFlags::empty())?;
        self.remove_beside(name)
    }

    pub(in crate::file) fn remove_beside(&self, name: &OsStr) -> io::Result<()> {
        let folder = &self.walk.folder;
        Ok(rustix::fs::unlinkat(folder, name, AtFlags::empty())?)
    }

    /// Syncs the folder. Without this, a crash could undo a rename or a creation.
    pub(in crate::file) fn sync_folder(&self) -> io::Result<()> {
        self.open_name(OsStr::new("."), OFlags::RDONLY)?.sync_all()
    }

    fn adopt(&self, file: File, purpose: NewFile) -> io::Result<File> {
        if let Err(error) = self.give_to_account(&file, purpose) {
            // A later edit would find the file, and keep the wrong owner.
            self.remove_beside(&self.name)?;
            return Err(error);
        }
        Ok(file)
    }

    /// Refuses what is no regular file, or a file to which another user may have led root.
    fn check_may_write(&self, file: &File) -> Result<(), Error> {
        let path = &self.walk.path;
        let metadata = file.metadata().map_err(self.walk.failure())?;
        if !metadata.is_file() {
            return Err(Error::new(path, ErrorKind::NotRegular));
        }
        self.walk.check_leads_to_own(metadata.uid())?;

        // A hard link can be planted too.
        let folder_owner = self.walk.folder_owner()?;
        let is_foreign = folder_owner != ROOT_UID && folder_owner != metadata.uid();
        if effective_uid() == ROOT_UID && metadata.nlink() > 1 && is_foreign {
            return Err(Error::new(path, ErrorKind::ForeignLink(folder_owner)));
        }
        Ok(())
    }

    fn open_name(&self, name: &OsStr, access: OFlags) -> Result<File, Errno> {
        // The name may be that of a pipe or a terminal. Opening it must neither block nor make
        // it our controlling terminal.
        let flags = access | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let private = Mode::RUSR | Mode::WUSR;
        rustix::fs::openat(&self.walk.folder, name, flags, private).map(File::from)
    }
}
