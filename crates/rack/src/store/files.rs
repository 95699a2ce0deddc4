//! Small helpers for reading the store's files and folders.

use std::fs;
use std::path::{Path, PathBuf};

use safefs::{Input, Limit};

use crate::{Error, ErrorKind};

pub(crate) fn read_if_present(path: &Path, limit: Limit) -> Result<Option<Vec<u8>>, Error> {
    match Input::open_if_present(path, limit)? {
        Some(input) => Ok(Some(input.read()?)),
        None => Ok(None),
    }
}

/// The ciphertext in a file of the `os.secure` vault, if the file exists.
pub(crate) fn read_sealed_value(path: &Path) -> Result<Option<Vec<u8>>, Error> {
    // A value has at most 1 MiB, and age's armor and header add to that.
    read_if_present(path, Limit::mebibytes(2))
}

/// The paths in a folder.
///
/// Most folders are made only when first written to, so one that cannot be listed counts as
/// empty. An entry that cannot be read is left out.
pub(crate) fn list_folder(folder: &Path) -> Vec<PathBuf> {
    let Ok(entries) = fs::read_dir(folder) else {
        return Vec::new();
    };
    entries.flatten().map(|entry| entry.path()).collect()
}

/// Refuses a JSON file that a later release wrote, whatever else is in it.
pub(super) fn refuse_newer_format(json: &[u8], path: &Path, known: u32) -> Result<(), Error> {
    let Err(newer) = statefile::check_version(json, known) else {
        return Ok(());
    };

    // The store's versions have 32 bits. A larger number is damage, for the parser to report.
    let Ok(version) = u32::try_from(newer.version()) else {
        return Ok(());
    };

    let message = format!("it has format version {version}, from a newer keyrack; upgrade");
    Err(Error::new(ErrorKind::NewerFormat, message)
        .in_file(path)
        .with_source(newer))
}
