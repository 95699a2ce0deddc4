//! Writes, lists and removes the files that a running host generates.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use safefs::PRIVATE;

use crate::Error;

/// Makes `text` the contents of a private file. A file that already has it is left alone.
pub(super) fn write_text(path: &Path, text: &str) -> Result<(), Error> {
    if has_text(path, text) {
        return Ok(());
    }
    write_private(path, text.as_bytes())
}

/// Whether a file holds exactly `text`. One that cannot be read does not.
pub(super) fn has_text(path: &Path, text: &str) -> bool {
    fs::read(path).is_ok_and(|contents| contents == text.as_bytes())
}

/// Replaces a file atomically, creating its folder if need be.
pub(super) fn write_private(path: &Path, contents: &[u8]) -> Result<(), Error> {
    if let Some(folder) = path.parent() {
        safefs::create_private_dir(folder)?;
    }

    // The new file inherits the mode of the one that it replaces, so tighten that first. This fails
    // whenever there is no such file, which is fine.
    let _ = fs::set_permissions(path, Permissions::from_mode(PRIVATE));
    Ok(safefs::replace(path, contents, PRIVATE)?)
}

/// Lists the entries of `folder` whose names start with `prefix`.
///
/// It serves to find leftovers, which is not worth stopping the host for. So whatever cannot be read
/// is left out.
pub(super) fn list_with_prefix(folder: &Path, prefix: &str) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(folder) else {
        return Vec::new();
    };

    let mut paths = Vec::new();
    for entry in entries.filter_map(Result::ok) {
        let name = entry.file_name();
        if name.as_encoded_bytes().starts_with(prefix.as_bytes()) {
            paths.push(entry.path());
        }
    }
    paths
}

/// Removes a file, if it is there.
pub(super) fn remove(path: &Path) -> Result<(), Error> {
    match fs::remove_file(path) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(safefs::Error::writing(path)(error).into()),
    }
}
