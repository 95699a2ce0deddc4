use std::fmt;
use std::fs::{self, File, Metadata};
use std::io::Read;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use zeroize::Zeroizing;

use crate::error::is_absence;
use crate::{Error, ErrorKind, Text};

/// The most that a file may hold.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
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
        (self.0 as u64) << 20
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} MiB", self.0)
    }
}

/// Whether anything is at `path`.
///
/// A dangling symlink or an unreadable folder counts as something, so that a
/// broken file is reported instead of being passed over for the next candidate.
pub fn exists(path: &Path) -> bool {
    !matches!(fs::symlink_metadata(path), Err(error) if is_absence(&error))
}

/// A file opened for a bounded read. Checks apply to this handle, not to the path.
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
        let open = || {
            let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY | OFlags::NONBLOCK;
            let fd = rustix::fs::open(path, flags, Mode::empty())?;
            rustix::fs::fcntl_setfl(&fd, OFlags::empty())?;
            Ok(File::from(fd))
        };
        Self::new(open().map_err(Error::reading(path))?, path, limit)
    }

    /// Like [`Self::open`], but gives `None` if nothing is at `path`. A dangling link is an error.
    pub fn open_if_present(path: &Path, limit: Limit) -> Result<Option<Self>, Error> {
        match Self::open(path, limit) {
            Err(error) if error.is_not_found() && !exists(path) => Ok(None),
            other => other.map(Some),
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
        let mut bytes = Zeroizing::new(Vec::new());
        let room = self
            .size()
            .unwrap_or(self.limit.bytes().min(Limit::KEY_FILE.bytes()));
        self.read_into(&mut bytes, room)?;
        Ok(bytes)
    }

    /// Reads the file as text.
    pub fn read_text(&self) -> Result<Text, Error> {
        Text::decode(self.read()?).map_err(|error| self.error(ErrorKind::Text(error)))
    }

    /// Reads the file as text that is wiped on drop.
    pub fn read_secret_text(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        let text = Text::decode(std::mem::take(&mut *self.read_secret()?));
        text.map(Text::into_secret)
            .map_err(|error| self.error(ErrorKind::Text(error)))
    }

    pub(crate) fn error(&self, kind: ErrorKind) -> Error {
        Error::new(&self.path, kind)
    }

    fn read_into(&self, bytes: &mut Vec<u8>, room: u64) -> Result<(), Error> {
        bytes.reserve_exact(usize::try_from(room + 1).unwrap_or(0));
        let mut bounded = (&self.file).take(self.limit.bytes() + 1);
        loop {
            let spare = (bytes.capacity() - bytes.len()) as u64;
            let count = (&mut bounded)
                .take(spare)
                .read_to_end(bytes)
                .map_err(Error::reading(&self.path))?;
            if (count as u64) < spare || bounded.limit() == 0 {
                break;
            }
            // Left to itself, a vector would double to twice the limit for a pipe.
            let more = usize::try_from(bounded.limit())
                .unwrap_or(usize::MAX)
                .min(bytes.len().max(8 << 10));
            bytes
                .try_reserve_exact(more)
                .map_err(|error| Error::reading(&self.path)(error.into()))?;
        }
        match bounded.limit() {
            0 => Err(self.error(ErrorKind::TooLarge(self.limit))),
            _ => Ok(()),
        }
    }
}
