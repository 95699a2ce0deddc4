//! The items of the module `unix`, for Windows.
//!
//! Windows has no modes or user ids. A new file takes the ACL of its folder, which in a user's
//! profile keeps other users out. An edit writes in place, which keeps the file's own ACL.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, Seek};
use std::os::windows::fs::FileExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use super::owner::Status;
use super::{Missing, NewFile, ROOT_UID};
use crate::{Error, ErrorKind};

/// A name in a folder, at which a file is or will be.
pub(super) struct Place(PathBuf);

impl Place {
    pub(super) fn at(path: &Path) -> Result<Self, Error> {
        // `Path` overlooks these endings, by which a path can only name a folder.
        let bytes = path.as_os_str().as_encoded_bytes();
        if matches!(bytes, [.., b'/' | b'\\'] | [.., b'/' | b'\\', b'.']) {
            return Err(Error::new(path, ErrorKind::NotRegular));
        }

        Ok(Self(path.to_owned()))
    }

    pub(super) fn of_target(path: &Path) -> Result<Self, Error> {
        if !path.is_symlink() {
            return Self::at(path);
        }
        fs::canonicalize(path)
            .map(Self)
            .map_err(Error::writing(path))
    }

    pub(super) fn open_to_write(&self, missing: Missing, purpose: NewFile) -> Result<File, Error> {
        if self.0.is_dir() {
            return Err(Error::new(&self.0, ErrorKind::NotRegular));
        }

        // A handle that appends can neither overwrite nor truncate, and an edit needs both.
        OpenOptions::new()
            .read(true)
            .write(purpose == NewFile::Edited)
            .append(purpose != NewFile::Edited)
            .create(missing == Missing::Create)
            .open(&self.0)
            .map_err(Error::writing(&self.0))
    }

    pub(super) fn open_model(&self) -> Result<File, Error> {
        File::open(&self.0).map_err(Error::writing(&self.0))
    }

    pub(super) fn create_beside(&self, name: &OsStr) -> io::Result<File> {
        File::create_new(self.0.with_file_name(name))
    }

    pub(super) fn give_to_account(&self, _file: &File, _purpose: NewFile) -> io::Result<()> {
        Ok(())
    }

    pub(super) fn move_over(&self, name: &OsStr) -> io::Result<()> {
        // Windows may refuse for as long as a reader or a virus scanner has the old file open.
        let deadline = Instant::now() + RENAME_TIMEOUT;
        loop {
            match fs::rename(self.0.with_file_name(name), &self.0) {
                Err(error)
                    if error.kind() == io::ErrorKind::PermissionDenied
                        && Instant::now() < deadline =>
                {
                    thread::sleep(POLL_INTERVAL);
                }
                result => return result,
            }
        }
    }

    pub(super) fn move_if_vacant(&self, name: &OsStr) -> io::Result<()> {
        fs::hard_link(self.0.with_file_name(name), &self.0)?;
        self.remove_beside(name)
    }

    pub(super) fn remove_beside(&self, name: &OsStr) -> io::Result<()> {
        fs::remove_file(self.0.with_file_name(name))
    }

    /// Windows has no way to sync a folder.
    pub(super) fn sync_folder(&self) -> io::Result<()> {
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub(super) enum Attributes {
    All,
    Access,
}

pub(super) fn copy_attributes(_model: &File, _file: &File, _which: Attributes) -> io::Result<()> {
    Ok(())
}

pub(super) fn set_mode(_file: &File, _mode: u32) -> io::Result<()> {
    Ok(())
}

pub(super) fn create_folders(path: &Path, _purpose: NewFile) -> Result<(), Error> {
    fs::create_dir_all(path).map_err(Error::writing(path))
}

pub(super) fn open_to_read(path: &Path) -> io::Result<File> {
    // Windows would only say that access is denied.
    if path.is_dir() {
        return Err(io::Error::new(
            io::ErrorKind::IsADirectory,
            "it is not a regular file",
        ));
    }
    File::open(path)
}

pub(crate) fn read_exact_at(
    mut file: &File,
    mut buffer: &mut [u8],
    mut offset: u64,
) -> io::Result<()> {
    while !buffer.is_empty() {
        let count = file.seek_read(buffer, offset)?;
        if count == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        buffer = &mut buffer[count..];
        offset += count as u64;
    }

    // `seek_read` moves the cursor, and a read of the whole file may follow.
    file.rewind()
}

pub(super) fn allow_overwriting(_file: &File) -> io::Result<()> {
    Ok(())
}

/// Stable Rust cannot read a file's identity on Windows. Edits never replace a file here, so what
/// remains to be noticed is that it was deleted, and perhaps made anew.
pub(super) fn is_still_at(path: &Path, opened: &Metadata) -> bool {
    // On a file system without creation times, both are `None`.
    fs::metadata(path).is_ok_and(|current| current.created().ok() == opened.created().ok())
}

pub(super) fn can_be_replaced(_metadata: &Metadata) -> bool {
    false
}

pub(super) fn status(_metadata: &Metadata) -> Option<Status> {
    None
}

/// No check looks at this, since [`status`] gives nothing to compare it with.
pub(super) fn effective_uid() -> u32 {
    ROOT_UID
}

const RENAME_TIMEOUT: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(10);
