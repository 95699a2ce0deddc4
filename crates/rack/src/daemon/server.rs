//! The daemon's life: it takes the socket, wipes keys as they expire, and exits when it is idle.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, thread};

use rustix::fs::Mode;
use rustix::process::umask;
use safefs::Lock;

use super::connection::Service;
use super::process;
use super::socket::Socket;
use super::workers::Workers;
use crate::{Context, Error, ErrorKind};

/// How often a daemon looks at the clock, and when it exits.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// How long it stays with no keys and no requests. The default is 15 minutes.
    pub idle: Duration,
    /// The longest that it sleeps between looking for expired keys.
    ///
    /// Timers stop while the machine is suspended, so more than a second counts as a second.
    pub check: Duration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            idle: Duration::from_secs(15 * 60),
            check: MAX_CHECK_INTERVAL,
        }
    }
}

/// Turns this process into the owner's daemon, until it is idle or its socket is removed.
///
/// It returns at once if a daemon is running already. It closes every descriptor above stderr,
/// so call it before opening any.
pub fn serve(context: &Context, timing: Timing) -> Result<(), Error> {
    process::detach();
    process::protect_memory().map_err(|error| {
        let message = format!("cannot turn core dumps off: {error}");
        Error::new(ErrorKind::Daemon, message).with_source(error)
    })?;

    let socket = Socket::new(context);
    socket.prepare_folder()?;
    if socket.is_listening()? {
        return Ok(());
    }

    let _pid_file = claim_pid_file(&socket.pid_path())?;
    let socket_path = socket.path();
    let listener = bind(&socket_path)?;

    let service = Arc::new(Service::new(socket.home_hash.clone(), context.log()));
    let workers = Workers::new(listener, Arc::clone(&service));

    match supervise(&service, &workers, &socket_path, timing) {
        Exit::Idle => {
            for path in [socket_path, socket.pid_path()] {
                // A file that stays does no harm to the next daemon.
                let _ = fs::remove_file(path);
            }
        }
        // The files are left alone, since they may be another daemon's by now.
        Exit::SocketLost => service.wipe(),
    }
    Ok(())
}

/// Locks the pid file, which only one daemon can do, and writes this process's id in it.
fn claim_pid_file(path: &Path) -> Result<Lock, Error> {
    // The wait is for a daemon that is on its way out.
    let lock = Lock::acquire_within(path, Duration::from_secs(3))?;

    // Only the original tool reads the id, and a full disk must not keep the daemon from starting.
    let mut file = lock.file();
    if file.set_len(0).is_ok() {
        let _ = write!(file, "{}", std::process::id());
    }
    Ok(lock)
}

fn bind(path: &Path) -> Result<UnixListener, Error> {
    // A daemon that was killed leaves its socket. If that cannot be removed, `bind` reports it.
    let _ = fs::remove_file(path);

    // The mask gives the socket mode 0600 from the moment that it exists.
    umask(Mode::from_raw_mode(0o177));
    let listener = UnixListener::bind(path).map_err(safefs::Error::writing(path))?;
    umask(Mode::from_raw_mode(0o077));
    Ok(listener)
}

enum Exit {
    Idle,
    /// The socket was removed or replaced, so no client can reach this daemon.
    SocketLost,
}

/// Wipes keys as they expire, until there is a reason to exit.
fn supervise(service: &Service, workers: &Arc<Workers>, socket: &Path, timing: Timing) -> Exit {
    let own_socket = FileId::of(socket);
    let interval = timing.check.clamp(MIN_CHECK_INTERVAL, MAX_CHECK_INTERVAL);

    loop {
        workers.ensure_one_is_waiting();
        let until_next_expiry = service.sweep();

        if FileId::of(socket) != own_socket {
            return Exit::SocketLost;
        }
        if service.idle_time() >= timing.idle && !workers.any_is_busy() {
            return Exit::Idle;
        }

        thread::sleep(until_next_expiry.unwrap_or(interval).min(interval));
    }
}

/// Tells one file from another that has taken its path.
#[derive(Eq, PartialEq)]
struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    /// Returns `None` if there is no file that can be reached at `path`.
    fn of(path: &Path) -> Option<Self> {
        let metadata = fs::metadata(path).ok()?;
        Some(Self {
            device: metadata.dev(),
            inode: metadata.ino(),
        })
    }
}

const MIN_CHECK_INTERVAL: Duration = Duration::from_millis(10);
const MAX_CHECK_INTERVAL: Duration = Duration::from_secs(1);
