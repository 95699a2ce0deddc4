//! Refuses state that other users could read or change.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::Error;

/// How much access other users may have to a path.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    forbidden_bits: u32,
    /// The mode to create the path with, and to suggest if it has a forbidden bit.
    pub(crate) mode: u32,
}

impl Access {
    /// Only the owner may read or write.
    pub(crate) const PRIVATE_FILE: Self = Self {
        forbidden_bits: 0o077,
        mode: safefs::PRIVATE,
    };
    /// Anyone may read, and only the owner may write.
    pub(crate) const PUBLIC_FILE: Self = Self {
        forbidden_bits: 0o022,
        mode: safefs::PUBLIC,
    };
    /// Anyone may enter, and only the owner may write.
    pub(crate) const PUBLIC_FOLDER: Self = Self {
        forbidden_bits: 0o022,
        mode: 0o755,
    };
}

/// Refuses a path to which other users have more than `access`.
///
/// This must not open the file. Closing any descriptor of a file releases all of the process's
/// POSIX locks on it, and SQLite relies on those.
pub(crate) fn check(path: &Path, access: Access) -> Result<(), Error> {
    let metadata = fs::metadata(path).map_err(safefs::Error::reading(path))?;
    let mode = metadata.mode() & 0o777;

    if mode & access.forbidden_bits != 0 {
        return Err(Error::Exposed {
            path: path.to_owned(),
            mode,
            safe_mode: access.mode,
        });
    }
    Ok(())
}
