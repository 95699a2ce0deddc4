use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use rustix::fs::OFlags;

use crate::{Error, ErrorKind, Missing, PRIVATE};

/// An exclusive lock on a private file, held until this is dropped or the process dies.
///
/// The holder may delete the file or rename it away; waiters then lock its successor.
#[derive(Debug)]
#[must_use]
pub struct Lock(File);

impl Lock {
    /// Creates the file if need be, and waits up to 30 seconds for another holder.
    pub fn acquire(path: &Path) -> Result<Self, Error> {
        Self::acquire_within(path, LOCK_WAIT)
    }

    /// The same with another wait, which may be zero.
    pub fn acquire_within(path: &Path, wait: Duration) -> Result<Self, Error> {
        open_locked(path, Missing::Create, wait).map(Self)
    }

    /// The file, open for reading and appending.
    pub fn file(&self) -> &File {
        &self.0
    }
}

pub(crate) fn open_locked(path: &Path, missing: Missing, wait: Duration) -> Result<File, Error> {
    let deadline = Instant::now() + wait;
    loop {
        let file = OpenOptions::new()
            .read(true)
            .append(true)
            .create(missing == Missing::Create)
            .mode(PRIVATE)
            .custom_flags((OFlags::NONBLOCK | OFlags::NOCTTY).bits().cast_signed())
            .open(path)
            .map_err(|error| match (missing, error.kind()) {
                (Missing::Fail, io::ErrorKind::NotFound) => Error::reading(path)(error),
                _ => Error::writing(path)(error),
            })?;
        let opened = file.metadata().map_err(Error::reading(path))?;
        if !opened.is_file() {
            return Err(Error::new(path, ErrorKind::NotRegular));
        }
        match file.try_lock() {
            // The last holder may have renamed a new file over the one locked here.
            Ok(()) => match fs::metadata(path) {
                Ok(now) if (now.dev(), now.ino()) == (opened.dev(), opened.ino()) => {
                    return Ok(file);
                }
                _ => {}
            },
            Err(TryLockError::WouldBlock) if Instant::now() >= deadline => {
                return Err(Error::new(path, ErrorKind::Locked));
            }
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(2)),
            Err(TryLockError::Error(error)) => return Err(Error::writing(path)(error)),
        }
    }
}

pub(crate) const LOCK_WAIT: Duration = Duration::from_secs(30);
