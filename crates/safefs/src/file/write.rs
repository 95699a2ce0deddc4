//! Atomic writes.
//!
//! The bytes go to a temporary file in the same folder, which is synced and then renamed into
//! place. A reader, or a crash, therefore sees the old file or the new one, and never a part.

use std::ffi::OsString;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::NewFile;
use super::path::{exists, parent};
use super::sys::{self, Attributes, Place};
use crate::{Error, ErrorKind};

/// The mode of a file that only its owner may read.
pub const PRIVATE: u32 = 0o600;
/// The mode of a file that anyone may read.
pub const PUBLIC: u32 = 0o644;

/// Creates a file, whole or not at all. Fails if anything is already at `path`.
///
/// Windows has no modes. There the file takes the ACL of its folder.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    let place = Place::at(path)?;
    let staged = Staged::new_file(&place, bytes, mode).map_err(Error::writing(path))?;

    staged
        .commit_if_vacant()
        .map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Error::new(path, ErrorKind::Exists),
            _ => Error::new(path, ErrorKind::Write(error)),
        })
}

/// Creates or replaces a file, whole or not at all.
///
/// An existing file keeps its mode and owner, so `mode` applies only to a new one. On Linux it
/// keeps its ACL too. A symlink is kept, and its target is replaced. This takes no lock: the caller
/// keeps other writers out.
pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    if !exists(path) {
        return Staged::new_file(&Place::at(path)?, bytes, mode)
            .and_then(Staged::commit)
            .map_err(Error::writing(path));
    }

    let place = Place::of_target(path)?;
    let model = place.open_model()?;
    let staged = Staged::write(&place, bytes).map_err(Error::writing(path))?;

    // Some attributes, such as an SELinux label, may not be ours to set.
    staged
        .make_like(&model, Attributes::All)
        .or_else(|_| staged.make_like(&model, Attributes::Access))
        .map_err(Error::writing(path))?;

    // Windows may refuse to replace a file that is open.
    drop(model);
    staged.commit().map_err(Error::writing(path))
}

/// Creates a folder and its missing parents with mode 0700. Existing ones stay as they are.
pub fn create_private_dir(path: &Path) -> Result<(), Error> {
    sys::create_folders(path, NewFile::Other)
}

/// The temporary files in the folder where `path` is written, after following a symlink.
///
/// A write that was killed leaves one behind. They may also belong to writes that are under way,
/// or to other files in that folder.
pub fn staged_files(path: impl AsRef<Path>) -> Result<Vec<PathBuf>, Error> {
    let path = path.as_ref();
    let target = fs::canonicalize(path).map_err(Error::reading(path))?;
    let folder = parent(&target);

    let mut staged = Vec::new();
    for entry in fs::read_dir(folder).map_err(Error::reading(folder))? {
        let entry = entry.map_err(Error::reading(folder))?;
        let is_staged = entry
            .file_name()
            .to_string_lossy()
            .starts_with(STAGED_PREFIX);

        // An entry whose type cannot be found has just been renamed or deleted.
        if is_staged && entry.file_type().is_ok_and(|kind| kind.is_file()) {
            staged.push(entry.path());
        }
    }
    Ok(staged)
}

/// A temporary file beside the place that it is meant for. It is deleted unless it is committed.
pub(super) struct Staged<'a> {
    place: &'a Place,
    name: OsString,
    file: File,
    is_committed: bool,
}

impl<'a> Staged<'a> {
    /// Writes the file, which has mode 0600 until it is given another.
    pub(super) fn write(place: &'a Place, bytes: &[u8]) -> io::Result<Self> {
        // Each `RandomState` has keys of its own, which nobody else can guess.
        let random = RandomState::new().hash_one(std::process::id());
        let name = OsString::from(format!("{STAGED_PREFIX}{random:016x}"));

        let mut staged = Self {
            place,
            file: place.create_beside(&name)?,
            name,
            is_committed: false,
        };
        staged.file.write_all(bytes)?;
        Ok(staged)
    }

    pub(super) fn make_like(&self, model: &File, which: Attributes) -> io::Result<()> {
        sys::copy_attributes(model, &self.file, which)
    }

    /// Puts the file in place of whatever is there. A symlink is not followed.
    pub(super) fn commit(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        self.place.move_over(&self.name)?;
        self.is_committed = true;
        self.place.sync_folder()
    }

    fn commit_if_vacant(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        self.place.move_if_vacant(&self.name)?;
        self.is_committed = true;
        self.place.sync_folder()
    }

    fn new_file(place: &'a Place, bytes: &[u8], mode: u32) -> io::Result<Self> {
        let staged = Self::write(place, bytes)?;
        place.give_to_account(&staged.file, NewFile::Other)?;
        sys::set_mode(&staged.file, mode)?;
        Ok(staged)
    }
}

impl Drop for Staged<'_> {
    fn drop(&mut self) {
        if !self.is_committed {
            // The caller is already reporting the error that led here.
            let _ = self.place.remove_beside(&self.name);
        }
    }
}

const STAGED_PREFIX: &str = ".staged-";
