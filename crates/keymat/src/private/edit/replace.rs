//! Puts new contents in a key's file, and leaves the old ones under no name.

use std::fs;
use std::path::Path;

use safefs::{Input, Limit};

use super::EditError;
use crate::{KeyFile, Passphrase, PublicKey};

/// Puts `new` in the file at `path`, provided that it still holds `old`.
#[cfg(unix)]
pub(super) fn replace(path: &Path, old: &[u8], new: &[u8]) -> Result<(), EditError> {
    use std::os::unix::fs::MetadataExt;

    let file = fs::File::open(path).map_err(safefs::Error::reading(path))?;
    let metadata = file.metadata().map_err(safefs::Error::reading(path))?;

    // After a rename, a second hard link would still lead to the old contents.
    if metadata.nlink() > 1 {
        return write_in_place(path, old, new);
    }

    // Whoever holds the lock is about to change the file, so there is no point in waiting.
    // A file system without locks is no reason to refuse.
    if matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) {
        return Err(EditError::Changed(path.to_owned()));
    }
    check_unchanged(path, old)?;

    match safefs::replace(path, new, safefs::PRIVATE) {
        Err(error) if forbids_a_copy(&error) => {
            drop(file);
            write_in_place(path, old, new)
        }
        result => Ok(result?),
    }
}

/// The file may have a group that its owner is not in, or be mounted by itself into a container.
#[cfg(unix)]
fn forbids_a_copy(error: &safefs::Error) -> bool {
    use std::io::ErrorKind::{PermissionDenied, ResourceBusy};

    matches!(
        error.kind(),
        safefs::ErrorKind::Write(cause) if matches!(cause.kind(), PermissionDenied | ResourceBusy)
    )
}

/// This is the last resort, because `Editor` refuses a read-only file and does not wipe its text.
#[cfg(unix)]
fn write_in_place(path: &Path, old: &[u8], new: &[u8]) -> Result<(), EditError> {
    use safefs::{Backup, Editor, Missing, Text};

    let editor = Editor::open(path, Limit::KEY_FILE, Missing::Fail)?;
    check_unchanged(path, old)?;

    let mut text = Text::default();
    text.set(new.to_vec());
    Ok(editor.replace(&text, Backup::None)?)
}

#[cfg(not(unix))]
pub(super) fn replace(path: &Path, old: &[u8], new: &[u8]) -> Result<(), EditError> {
    check_unchanged(path, old)?;
    Ok(safefs::replace(path, new, safefs::PRIVATE)?)
}

fn check_unchanged(path: &Path, old: &[u8]) -> Result<(), EditError> {
    if *Input::open(path, Limit::KEY_FILE)?.read_secret()? != old {
        return Err(EditError::Changed(path.to_owned()));
    }
    Ok(())
}

/// Deletes the copies of `key` that killed writes have left beside `path`.
///
/// A new passphrase would not cover them. `passphrases` are those that such a copy may have.
pub(super) fn remove_leftovers(
    path: &Path,
    key: &PublicKey,
    passphrases: [Option<&Passphrase>; 2],
) -> Result<(), safefs::Error> {
    for leftover in safefs::file::staged_files(path)? {
        if holds_key(&leftover, key, passphrases) {
            fs::remove_file(&leftover).map_err(safefs::Error::writing(&leftover))?;
        }
    }
    Ok(())
}

/// A file that cannot be read as this key is another's business, so any error means no.
fn holds_key(path: &Path, key: &PublicKey, passphrases: [Option<&Passphrase>; 2]) -> bool {
    let Ok(file) = KeyFile::open(path) else {
        return false;
    };
    if let Some(public) = file.public_key() {
        return public == *key;
    }

    passphrases.into_iter().any(|passphrase| {
        let unlocked = file.unlock(passphrase);
        unlocked.is_ok_and(|unlocked| unlocked.public_key() == key)
    })
}
