//! Where the daemon's socket is, and how to connect to it.

use std::fmt::Display;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::{fs, io};

use safefs::Printable;
use statefile::short_hash;

use super::peer::{self, Peer};
use crate::store::Layout;
use crate::{Context, Error, ErrorKind, Owner};

/// Where one owner's daemon listens, in this login session and for this home.
///
/// The socket is named `keyrack.SESSION.HOMEHASH[.OWNER].sock`, as the original tool names it.
#[derive(Debug)]
pub(super) struct Socket {
    pub(super) folder: PathBuf,
    /// Whether the folder is the system's runtime folder, which has been checked already.
    in_runtime_folder: bool,
    pub(super) home_hash: String,
    /// The file name up to the owner.
    pub(super) stem: String,
    owner: Owner,
}

impl Socket {
    pub(super) fn new(context: &Context) -> Self {
        // Every path to one home must lead to one daemon. A home that does not exist has only the
        // path that was given.
        let home = fs::canonicalize(&context.home).unwrap_or_else(|_| context.home.clone());
        let home_hash = short_hash(home.as_os_str().as_encoded_bytes(), 8);
        let session = peer::login_session("self").unwrap_or(NO_SESSION);
        let stem = format!("keyrack.{session}.{home_hash}");

        let uid = rustix::process::geteuid().as_raw();
        let name_length = stem.len() + context.owner.suffix().len() + ".sock".len();
        let runtime_folder = runtime_folder(context, uid, name_length);

        Self {
            in_runtime_folder: runtime_folder.is_some(),
            folder: runtime_folder.unwrap_or_else(|| fallback_folder(&home, uid, name_length)),
            home_hash,
            stem,
            owner: context.owner.clone(),
        }
    }

    pub(super) fn path(&self) -> PathBuf {
        self.file("sock")
    }

    /// The file that a daemon keeps locked while it runs.
    pub(super) fn pid_path(&self) -> PathBuf {
        self.file("pid")
    }

    /// The file that a client keeps locked while it starts a daemon.
    pub(super) fn lock_path(&self) -> PathBuf {
        self.file("lock")
    }

    /// Makes the folder if need be, and checks that only this user can put a socket in it.
    pub(super) fn prepare_folder(&self) -> Result<(), Error> {
        if self.in_runtime_folder {
            return Ok(());
        }

        safefs::create_private_dir(&self.folder)?;
        let metadata =
            fs::symlink_metadata(&self.folder).map_err(safefs::Error::reading(&self.folder))?;

        let is_private = metadata.is_dir()
            && metadata.uid() == rustix::process::geteuid().as_raw()
            && metadata.mode() & 0o077 == 0;
        if !is_private {
            let folder = Printable::path(&self.folder);
            let message = format!("{folder} is not a private folder of yours");
            return Err(Error::new(ErrorKind::Daemon, message)
                .with_remedy("remove it, or set XDG_RUNTIME_DIR to one that is"));
        }
        Ok(())
    }

    /// Connects, and checks that the daemon runs as this user.
    ///
    /// Returns `None` if no daemon listens, whether or not one has left its socket behind.
    pub(super) fn connect(&self) -> Result<Option<(UnixStream, Peer)>, Error> {
        use io::ErrorKind::{ConnectionRefused, NotADirectory, NotFound};

        let stream = match UnixStream::connect(self.path()) {
            Ok(stream) => stream,
            Err(error) if matches!(error.kind(), NotFound | ConnectionRefused | NotADirectory) => {
                return Ok(None);
            }
            Err(error) => return Err(self.io_error(error)),
        };

        let peer = Peer::authenticate(&stream).map_err(|error| self.io_error(error))?;
        Ok(Some((stream, peer)))
    }

    pub(super) fn is_listening(&self) -> Result<bool, Error> {
        Ok(self.connect()?.is_some())
    }

    /// An error that blames the daemon at this socket.
    pub(super) fn error(&self, reason: impl Display) -> Error {
        let path = self.path();
        let message = format!("the daemon at {} failed: {reason}", Printable::path(&path));
        let remedy = format!("stop it with: keyrack daemon prune{}", self.owner.flag());
        Error::new(ErrorKind::Daemon, message).with_remedy(remedy)
    }

    pub(super) fn io_error(&self, error: io::Error) -> Error {
        self.error(&error).with_source(error)
    }

    fn file(&self, extension: &str) -> PathBuf {
        let name = format!("{}{}.{extension}", self.stem, self.owner.suffix());
        self.folder.join(name)
    }
}

/// `XDG_RUNTIME_DIR`, or else `/run/user/UID`, if it is safe to use.
fn runtime_folder(context: &Context, uid: u32, name_length: usize) -> Option<PathBuf> {
    if let Some(folder) = &context.runtime
        && is_safe_folder(folder, uid, name_length)
    {
        return Some(folder.clone());
    }

    let folder = PathBuf::from(format!("/run/user/{uid}"));
    is_safe_folder(&folder, uid, name_length).then_some(folder)
}

/// Whether the socket fits in `folder`, and no other user can write there.
fn is_safe_folder(folder: &Path, uid: u32, name_length: usize) -> bool {
    if !folder.is_absolute() || !fits_in_address(folder, name_length) {
        return false;
    }

    fs::metadata(folder).is_ok_and(|metadata| {
        metadata.is_dir() && metadata.uid() == uid && metadata.mode() & 0o022 == 0
    })
}

/// A folder in the store, or one in `/tmp` if the socket's path would be too long there.
///
/// Another user can take a name in `/tmp` first, so that is the last resort.
fn fallback_folder(home: &Path, uid: u32, name_length: usize) -> PathBuf {
    let mut in_home = home.join(Layout::ROOT);
    in_home.push("run");

    if fits_in_address(&in_home, name_length) {
        in_home
    } else {
        format!("/tmp/keyrack-{uid}").into()
    }
}

fn fits_in_address(folder: &Path, name_length: usize) -> bool {
    folder.as_os_str().len() + "/".len() + name_length <= MAX_PATH_LENGTH
}

/// The size of `sun_path` in a socket's address, less one for the NUL that ends it.
const MAX_PATH_LENGTH: usize = if cfg!(target_os = "linux") { 107 } else { 103 };

/// What Linux gives as the session of a process that is in none.
const NO_SESSION: u32 = u32::MAX;
