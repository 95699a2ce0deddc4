//! Reads with a size limit, so that a huge file or an endless pipe cannot exhaust memory.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::{fmt, mem};

use zeroize::Zeroizing;

use super::{exists, sys};
use crate::text::Text;
use crate::{Error, ErrorKind};

/// A file opened for a bounded read.
///
/// Checks of its size, mode and owner apply to the open handle and not to the path, so the file
/// cannot be swapped between a check and the read.
#[derive(Debug)]
pub struct Input {
    pub(crate) file: File,
    pub(crate) path: PathBuf,
    pub(crate) metadata: Metadata,
    pub(crate) limit: Limit,
}

impl Input {
    /// Opens a file or a pipe such as `/dev/stdin`.
    ///
    /// A named pipe with no writer reads as empty instead of blocking forever.
    pub fn open(path: &Path, limit: Limit) -> Result<Self, Error> {
        let file = sys::open_to_read(path).map_err(Error::reading(path))?;
        Self::new(file, path, limit)
    }

    /// Like [`Self::open`], for any kind of path.
    pub fn from_path(path: impl AsRef<Path>, limit: Limit) -> Result<Self, Error> {
        Self::open(path.as_ref(), limit)
    }

    /// Like [`Self::open`], but gives `None` if nothing is at `path`. A dangling link is an error.
    pub fn open_if_present(path: &Path, limit: Limit) -> Result<Option<Self>, Error> {
        match Self::open(path, limit) {
            Ok(input) => Ok(Some(input)),
            Err(error) if error.is_not_found() && !exists(path) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Reads from a handle that is already open, calling it `name` in errors.
    pub fn new(file: File, name: &Path, limit: Limit) -> Result<Self, Error> {
        let metadata = file.metadata().map_err(Error::reading(name))?;
        if metadata.is_dir() {
            return Err(Error::new(name, ErrorKind::NotRegular));
        }
        if metadata.len() > limit.bytes() {
            return Err(Error::new(name, ErrorKind::TooLarge(limit)));
        }

        Ok(Self {
            file,
            path: name.to_owned(),
            metadata,
            limit,
        })
    }

    /// The path that was opened.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The limit that it was opened with.
    pub fn limit(&self) -> Limit {
        self.limit
    }

    /// The size of a regular file. A pipe has none.
    pub fn size(&self) -> Option<u64> {
        self.metadata.is_file().then_some(self.metadata.len())
    }

    /// Reads all the bytes.
    pub fn read(&self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.read_into(&mut bytes, self.metadata.len())?;
        Ok(bytes)
    }

    /// Reads all the bytes into memory that is wiped on drop, leaving no copy behind.
    pub fn read_secret(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        // A vector that grows leaves its old contents in freed memory. A pipe has no size,
        // so it gets room for the largest key file.
        let pipe_len = self.limit.bytes().min(Limit::KEY_FILE.bytes());
        let expected_len = self.size().unwrap_or(pipe_len);

        let mut bytes = Zeroizing::new(Vec::new());
        self.read_into(&mut bytes, expected_len)?;
        Ok(bytes)
    }

    /// Reads the file as text.
    pub fn read_text(&self) -> Result<Text, Error> {
        self.decode(self.read()?)
    }

    /// Reads the file as text that is wiped on drop.
    pub fn read_secret_text(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        let mut bytes = self.read_secret()?;
        // `Text::decode` takes over the buffer, and wipes it if it does not keep it.
        let text = self.decode(mem::take(&mut *bytes))?;
        Ok(text.into_secret())
    }

    pub(super) fn error(&self, kind: ErrorKind) -> Error {
        Error::new(&self.path, kind)
    }

    fn decode(&self, bytes: Vec<u8>) -> Result<Text, Error> {
        Text::decode(bytes).map_err(|error| self.error(ErrorKind::Text(error)))
    }

    /// Reads to the end of the file. `bytes` grows only if there is more than `expected_len`.
    fn read_into(&self, bytes: &mut Vec<u8>, expected_len: u64) -> Result<(), Error> {
        // One spare byte lets us see the end of the file without growing. A length that does not
        // fit in `usize` reserves nothing, and the loop grows the buffer as far as it can.
        bytes.reserve_exact(usize::try_from(expected_len + 1).unwrap_or(0));

        // Reading one byte past the limit tells a file that is too large from one that just fits.
        let mut reader = (&self.file).take(self.limit.bytes() + 1);
        loop {
            let spare = (bytes.capacity() - bytes.len()) as u64;
            let count = (&mut reader)
                .take(spare)
                .read_to_end(bytes)
                .map_err(Error::reading(&self.path))?;

            if reader.limit() == 0 {
                return Err(self.error(ErrorKind::TooLarge(self.limit)));
            }
            if (count as u64) < spare {
                return Ok(());
            }

            grow(bytes, reader.limit()).map_err(Error::reading(&self.path))?;
        }
    }
}

/// The largest size that a file may have.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Limit(u32);

impl Limit {
    /// For key files and secrets.
    pub const KEY_FILE: Self = Self::mebibytes(1);
    /// For known_hosts, authorized_keys and revocation lists.
    pub const TRUST_FILE: Self = Self::mebibytes(256);

    /// A limit of `count` MiB.
    pub const fn mebibytes(count: u32) -> Self {
        Self(count)
    }

    /// The limit in bytes.
    pub const fn bytes(self) -> u64 {
        (self.0 as u64) * 1024 * 1024
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} MiB", self.0)
    }
}

/// Doubles the capacity of a full buffer, but adds no more than `max_growth` bytes.
///
/// Left to itself, a vector could double to twice the file's limit.
fn grow(bytes: &mut Vec<u8>, max_growth: u64) -> io::Result<()> {
    let max_growth = usize::try_from(max_growth).unwrap_or(usize::MAX);
    let growth = bytes.len().max(MIN_GROWTH).min(max_growth);
    bytes.try_reserve_exact(growth)?;
    Ok(())
}

const MIN_GROWTH: usize = 8 * 1024;
