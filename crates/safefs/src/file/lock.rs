//! Advisory locks on files, which stay correct when the holder replaces the file.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use super::sys::{self, Place};
use super::{Missing, NewFile};
use crate::{Error, ErrorKind};

/// An exclusive lock on a private file, held until this is dropped or the process dies.
///
/// The holder may delete the file or rename it away; a waiting process then locks
/// whichever file is at the path.
#[derive(Debug)]
#[must_use]
pub struct Lock(File);

impl Lock {
    /// Locks the file, creating it if need be. Waits up to 30 seconds for another holder.
    pub fn acquire(path: &Path) -> Result<Self, Error> {
        Self::acquire_within(path, LOCK_TIMEOUT)
    }

    /// Like [`Self::acquire`], but waits only as long as `wait`, which may be zero.
    pub fn acquire_within(path: &Path, wait: Duration) -> Result<Self, Error> {
        let (file, _) = open_locked(path, Missing::Create, NewFile::Other, wait)?;
        Ok(Self(file))
    }

    /// The file, open for reading and appending.
    pub fn file(&self) -> &File {
        &self.0
    }
}

/// Opens the regular file at `path` for reading and appending, and locks it.
///
/// This polls, because the system's blocking lock has no timeout.
pub(super) fn open_locked(
    path: &Path,
    missing: Missing,
    purpose: NewFile,
    timeout: Duration,
) -> Result<(File, Place), Error> {
    let start = Instant::now();
    let mut has_retried = false;

    loop {
        let (file, place) = open(path, missing, purpose)?;
        let metadata = file.metadata().map_err(Error::reading(path))?;

        let is_held = match file.try_lock() {
            Ok(()) if sys::is_still_at(path, &metadata) => return Ok((file, place)),
            // The last holder replaced or deleted the file after we opened it, so this
            // lock keeps nobody out. Open the path again.
            Ok(()) => false,
            Err(TryLockError::WouldBlock) => true,
            Err(TryLockError::Error(error)) => {
                return Err(Error::new(path, ErrorKind::Write(error)));
            }
        };
        drop(file);

        // Even a caller who will not wait gets a second try at a file that nobody holds.
        if start.elapsed() >= timeout && (is_held || has_retried) {
            return Err(Error::new(path, ErrorKind::Locked));
        }
        has_retried = true;
        thread::sleep(POLL_INTERVAL);
    }
}

fn open(path: &Path, missing: Missing, purpose: NewFile) -> Result<(File, Place), Error> {
    let opened = Place::of_target(path)
        .and_then(|place| Ok((place.open_to_write(missing, purpose)?, place)));

    match missing {
        Missing::Create => opened,
        Missing::Fail => opened.map_err(Error::with_absence_as_read),
    }
}

pub(super) const LOCK_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(2);
