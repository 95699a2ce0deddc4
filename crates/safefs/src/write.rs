use std::fs::{self, DirBuilder, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::is_absence;
use crate::{Error, ErrorKind};

/// The mode of a file that only its owner may read.
pub const PRIVATE: u32 = 0o600;
/// The mode of a file that anyone may read.
pub const PUBLIC: u32 = 0o644;

/// Creates a file, whole or not at all, unless anything is already at `path`.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    let staged = stage(path, bytes, mode, None).map_err(Error::writing(path))?;
    match staged
        .persist_noclobber(path)
        .map_err(|failure| failure.error)
    {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            Err(Error::new(path, ErrorKind::Exists))
        }
        result => result
            .and_then(|_| sync_parent(path))
            .map_err(Error::writing(path)),
    }
}

/// Creates or replaces a file, whole or not at all.
///
/// A symlink is followed and kept, and so are the mode and owner of an existing
/// file; `mode` is for a new one. The caller keeps other writers out.
pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    let write = || match fs::canonicalize(path) {
        Ok(real) => replace_like(&real, bytes, &fs::metadata(&real)?),
        Err(error) if is_absence(&error) && !crate::exists(path) => {
            commit(stage(path, bytes, mode, None)?, path)
        }
        Err(error) => Err(error),
    };
    write().map_err(Error::writing(path))
}

/// Creates a folder and its missing parents with mode 0700. Existing ones stay as they are.
pub fn create_private_dir(path: &Path) -> Result<(), Error> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(path)
        .map_err(Error::writing(path))
}

/// `path` with `suffix` added to its last component, as in `id_ed25519` and `.pub`.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Puts `bytes` at exactly `path`, with the mode and owner of `model`.
pub(crate) fn replace_like(path: &Path, bytes: &[u8], model: &Metadata) -> io::Result<()> {
    commit(
        stage(path, bytes, model.mode() & 0o7777, Some(model))?,
        path,
    )
}

/// Writes and syncs a temporary file beside `path`. It is created with mode 0600.
fn stage(
    path: &Path,
    bytes: &[u8],
    mode: u32,
    owner: Option<&Metadata>,
) -> io::Result<NamedTempFile> {
    let staged = tempfile::Builder::new()
        .prefix(".staged-")
        .tempfile_in(parent(path));
    // tempfile adds its random name to the message, which would only confuse.
    let staged = staged.map_err(|error| io::Error::from(error.kind()))?;
    let mut file = staged.as_file();
    file.write_all(bytes)?;
    if let Some(owner) = owner {
        let now = file.metadata()?;
        if (now.uid(), now.gid()) != (owner.uid(), owner.gid()) {
            fchown(file, Some(owner.uid()), Some(owner.gid()))?;
        }
    }
    file.set_permissions(Permissions::from_mode(mode))?;
    file.sync_all()?;
    Ok(staged)
}

fn commit(staged: NamedTempFile, path: &Path) -> io::Result<()> {
    staged.persist(path).map_err(|failure| failure.error)?;
    sync_parent(path)
}

pub(crate) fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}

pub(crate) fn parent(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}
