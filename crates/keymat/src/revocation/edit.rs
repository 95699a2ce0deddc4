//! Reads and extends a KRL on disk.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use safefs::{ErrorKind, Input, Limit, Lock, Printable};

use super::{Entry, EntryError, Krl, ListError, LoadError, read_regular};

impl Krl {
    /// Reads a KRL from a regular file. An empty file is a list that revokes nothing.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        let bytes = read_regular(&Input::open(path, Limit::TRUST_FILE)?)?;
        parse_file(&bytes, path)
    }

    /// Adds `entries` to the KRL at `path`, under a lock, and whole or not at all.
    ///
    /// A missing file is created so that anyone can read it, as ssh must. An empty file becomes
    /// a KRL, and any other file that is not one is left alone. If the list changes, its version
    /// goes up by one and its date becomes `now`. The file is then read back and checked.
    ///
    /// On Windows the lock is an empty file beside the list, with `.lock` added to its name.
    pub fn add_to_file(
        path: impl AsRef<Path>,
        entries: &[Entry],
        now: SystemTime,
    ) -> Result<AddReport, EditError> {
        let path = path.as_ref();

        // Locking would create an empty file, which a failure would then leave behind.
        if !safefs::exists(path) {
            let mut krl = Self::new();
            let report = krl.add_all(entries, now)?;

            match safefs::create(path, &encode_checked(&krl, path)?, safefs::PUBLIC) {
                Ok(()) => return confirm(path, entries).map(|()| report),
                // Another process was quicker, so add to its list.
                Err(error) if matches!(error.kind(), ErrorKind::Exists) => {}
                Err(error) => return Err(error.into()),
            }
        }

        // Locking would also create the target of a dangling link, with a private mode.
        Input::open(path, Limit::TRUST_FILE)?;
        let (_lock, mut krl) = lock_and_read(path)?;

        let report = krl.add_all(entries, now)?;
        if report.added.is_empty() {
            return Ok(report);
        }
        if krl.is_signed {
            return Err(EditError::Signed(path.to_owned()));
        }

        safefs::replace(path, &encode_checked(&krl, path)?, safefs::PUBLIC)?;
        confirm(path, entries)?;
        Ok(report)
    }

    fn add_all(&mut self, entries: &[Entry], now: SystemTime) -> Result<AddReport, EntryError> {
        let mut added = Vec::new();
        let mut already_listed = Vec::new();
        for entry in entries {
            if self.add(entry)? {
                added.push(entry.clone());
            } else {
                already_listed.push(entry.clone());
            }
        }

        if !added.is_empty() {
            self.next_version(now);
        }

        Ok(AddReport {
            added,
            already_listed,
            version: self.version(),
        })
    }
}

fn lock_and_read(path: &Path) -> Result<(Lock, Krl), EditError> {
    // Windows may refuse to replace a file that is open, so the lock is on a file beside it.
    if cfg!(windows) {
        let lock = Lock::acquire(&path.with_added_extension("lock"))?;
        return Ok((lock, Krl::load(path)?));
    }

    let lock = Lock::acquire(path)?;
    let file = lock
        .file()
        .try_clone()
        .map_err(safefs::Error::reading(path))?;
    let bytes = Input::new(file, path, Limit::TRUST_FILE)?.read()?;
    Ok((lock, parse_file(&bytes, path)?))
}

fn parse_file(bytes: &[u8], path: &Path) -> Result<Krl, LoadError> {
    // People make an empty file, because sshd admits nobody while its `RevokedKeys` is missing.
    if bytes.is_empty() {
        return Ok(Krl::new());
    }
    Krl::parse(bytes).map_err(LoadError::at(path))
}

/// Encodes the list, unless it could not be read again. That would lock every user out.
fn encode_checked(krl: &Krl, path: &Path) -> Result<Vec<u8>, EditError> {
    let bytes = krl.to_bytes();
    match Krl::parse(&bytes) {
        Ok(_) => Ok(bytes),
        Err(error) => Err(EditError::Unreadable {
            path: path.to_owned(),
            error,
        }),
    }
}

/// Checks the file that is now at `path`. ssh-keygen takes no lock, and may have overwritten ours.
fn confirm(path: &Path, entries: &[Entry]) -> Result<(), EditError> {
    let krl = Krl::load(path)?;
    if !entries.iter().all(|entry| krl.contains(entry)) {
        return Err(EditError::NotInEffect(path.to_owned()));
    }
    Ok(())
}

/// What [`Krl::add_to_file`] did.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct AddReport {
    /// The entries that are new, in whole or in part.
    pub added: Vec<Entry>,
    /// The entries that the list held before.
    pub already_listed: Vec<Entry>,
    /// The list's version now.
    pub version: u64,
}

/// Why a KRL was not extended.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EditError {
    /// The file could not be read, locked or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The file is not a KRL, or is damaged.
    #[error(transparent)]
    Load(#[from] LoadError),
    /// An entry cannot go into a KRL.
    #[error(transparent)]
    Entry(#[from] EntryError),
    /// The KRL is signed.
    #[error(
        "{} is signed, and a change would void its signature; \
         add to it with the tool that signed it",
        Printable::path(.0)
    )]
    Signed(PathBuf),
    /// The longer list could not have been read, and so was not written.
    #[error(
        "{} was not changed, because afterwards {error}",
        Printable::path(path)
    )]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// What would have been wrong with it.
        #[source]
        error: ListError,
    },
    /// The file that was read back lacks an entry.
    #[error(
        "{} lacks the new entries, so another program must have overwritten it; try again",
        Printable::path(.0)
    )]
    NotInEffect(PathBuf),
}
