//! Atomic writes.
//!
//! The bytes go to a temporary file in the same folder, which is synced and then renamed into
//! place. A reader, or a crash, therefore sees the old file or the new one, and never a part.

use std::fs::{self, DirBuilder, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use tempfile::NamedTempFile;

use super::PERMISSION_BITS;
use super::path::{exists, parent};
use crate::error::is_absence;
use crate::{Error, ErrorKind};

/// The mode of a file that only its owner may read.
pub const PRIVATE: u32 = 0o600;
/// The mode of a file that anyone may read.
pub const PUBLIC: u32 = 0o644;

/// Creates a file, whole or not at all. Fails if anything is already at `path`.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    let staged = stage(path, bytes, mode, None).map_err(Error::writing(path))?;

    if let Err(failure) = staged.persist_noclobber(path) {
        let kind = match failure.error.kind() {
            io::ErrorKind::AlreadyExists => ErrorKind::Exists,
            _ => ErrorKind::Write(failure.error),
        };
        return Err(Error::new(path, kind));
    }

    sync_parent(path).map_err(Error::writing(path))
}

/// Creates or replaces a file, whole or not at all.
///
/// An existing file keeps its mode and owner, so `mode` applies only to a new one. A symlink
/// is kept, and its target is replaced. This takes no lock: the caller keeps other writers out.
pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    create_or_replace(path, bytes, mode).map_err(Error::writing(path))
}

/// Creates a folder and its missing parents with mode 0700. Existing ones stay as they are.
pub fn create_private_dir(path: &Path) -> Result<(), Error> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .map_err(Error::writing(path))
}

fn create_or_replace(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    match fs::canonicalize(path) {
        Ok(target) => replace_like(&target, bytes, &fs::metadata(&target)?),
        // A dangling symlink cannot be resolved either, but it must not be overwritten.
        Err(error) if is_absence(&error) && !exists(path) => {
            let staged = stage(path, bytes, mode, None)?;
            commit(staged, path)
        }
        Err(error) => Err(error),
    }
}

/// Puts `bytes` at `path`, with the mode and owner of `model`. A symlink is not followed.
pub(super) fn replace_like(path: &Path, bytes: &[u8], model: &Metadata) -> io::Result<()> {
    let staged = stage(path, bytes, model.mode() & PERMISSION_BITS, Some(model))?;
    commit(staged, path)
}

/// Writes and syncs a temporary file beside `path`.
///
/// The file has mode 0600 until it is complete and has its final owner.
fn stage(
    path: &Path,
    bytes: &[u8],
    mode: u32,
    owned_like: Option<&Metadata>,
) -> io::Result<NamedTempFile> {
    let staged = tempfile::Builder::new()
        .prefix(".staged-")
        .tempfile_in(parent(path))
        // tempfile adds its random name to the message, which would only confuse.
        .map_err(|error| io::Error::from(error.kind()))?;

    let mut file = staged.as_file();
    file.write_all(bytes)?;
    if let Some(model) = owned_like {
        copy_owner(model, file)?;
    }
    file.set_permissions(Permissions::from_mode(mode))?;
    file.sync_all()?;

    Ok(staged)
}

fn copy_owner(model: &Metadata, file: &File) -> io::Result<()> {
    let current = file.metadata()?;
    if current.uid() == model.uid() && current.gid() == model.gid() {
        return Ok(());
    }

    fchown(file, Some(model.uid()), Some(model.gid()))
}

fn commit(staged: NamedTempFile, path: &Path) -> io::Result<()> {
    staged.persist(path).map_err(|failure| failure.error)?;
    sync_parent(path)
}

/// Syncs the folder that holds `path`. Without this, a crash could undo a rename or a creation.
pub(super) fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}
