//! Advisory locks on files, which stay correct when the holder replaces the file.

use std::fs::{self, File, Metadata, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use rustix::fs::OFlags;

use super::{Missing, PRIVATE};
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
        open_locked(path, Missing::Create, wait).map(Self)
    }

    /// The file, open for reading and appending.
    pub fn file(&self) -> &File {
        &self.0
    }
}

/// Opens the regular file at `path` for reading and appending, and locks it.
///
/// This polls, because the system's blocking lock has no timeout.
pub(super) fn open_locked(path: &Path, missing: Missing, timeout: Duration) -> Result<File, Error> {
    let deadline = Instant::now() + timeout;

    loop {
        let file = open(path, missing)?;
        let metadata = file.metadata().map_err(Error::reading(path))?;
        if !metadata.is_file() {
            return Err(Error::new(path, ErrorKind::NotRegular));
        }

        match file.try_lock() {
            Ok(()) if is_still_at(path, &metadata) => return Ok(file),
            // The last holder replaced or deleted the file after we opened it, so this
            // lock keeps nobody out. Open the path again.
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => {
                if Instant::now() >= deadline {
                    return Err(Error::new(path, ErrorKind::Locked));
                }
                thread::sleep(POLL_INTERVAL);
            }
            Err(TryLockError::Error(error)) => {
                return Err(Error::new(path, ErrorKind::Write(error)));
            }
        }
    }
}

fn open(path: &Path, missing: Missing) -> Result<File, Error> {
    // The path may name a pipe or a terminal. Opening it must neither block nor make it our
    // controlling terminal.
    let flags = OFlags::NONBLOCK | OFlags::NOCTTY;

    OpenOptions::new()
        .read(true)
        .append(true)
        .create(missing == Missing::Create)
        .mode(PRIVATE)
        .custom_flags(flags.bits().cast_signed())
        .open(path)
        .map_err(|error| {
            // `Error::is_not_found` recognises a missing file only in a failed read.
            if missing == Missing::Fail && error.kind() == io::ErrorKind::NotFound {
                Error::new(path, ErrorKind::Read(error))
            } else {
                Error::new(path, ErrorKind::Write(error))
            }
        })
}

/// Whether `path` still names the file that `opened` describes.
///
/// An error counts as no. If it lasts, the next attempt to open the path reports it.
fn is_still_at(path: &Path, opened: &Metadata) -> bool {
    fs::metadata(path)
        .is_ok_and(|current| current.dev() == opened.dev() && current.ino() == opened.ino())
}

pub(super) const LOCK_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(2);
