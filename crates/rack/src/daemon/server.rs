use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::{Resource, Rlimit};
use safefs::Lock;

use super::peer::{self, Peer};
use super::protocol::{Reply, read_message};
use super::{Clock, Socket, Table};
use crate::log::{Actor, Log};
use crate::{Context, Error};

/// When a daemon looks at the clock, and when it leaves.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// How long it stays with no keys and no requests. The default is 15 minutes.
    pub idle: Duration,
    /// The longest that it sleeps. Timers stop during a suspend, so this is never above a second.
    pub check: Duration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            idle: Duration::from_secs(15 * 60),
            check: Duration::from_secs(1),
        }
    }
}

struct Shared {
    table: Mutex<Table>,
    /// When a request was last answered, or a key last held.
    active: Mutex<Instant>,
    log: Log,
    session: Option<u32>,
    listener: UnixListener,
    /// How many threads wait for a client, and how many have one.
    waiting: AtomicUsize,
    busy: AtomicUsize,
}

/// Turns this process into the owner's daemon, until it is idle or its socket is removed.
///
/// It returns at once if one is running. It closes every descriptor above stderr,
/// so call it before opening any.
pub fn serve(context: &Context, timing: Timing) -> Result<(), Error> {
    detach().map_err(|error| Error::system(format_args!("cannot turn core dumps off: {error}")))?;
    let socket = Socket::new(context);
    socket.prepare()?;
    if socket.connect()?.is_some() {
        return Ok(());
    }
    let (path, pid_path) = (socket.path(), socket.file("pid"));
    // The wait is for a daemon that is on its way out.
    let pid_file = Lock::acquire_within(&pid_path, Duration::from_secs(3))?;
    // Only the original tool reads this, and a full disk must not keep the daemon from starting.
    _ = pid_file
        .file()
        .set_len(0)
        .and_then(|()| write!(pid_file.file(), "{}", std::process::id()));
    _ = fs::remove_file(&path);
    // The socket is private from the moment it exists.
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o177));
    let listener = UnixListener::bind(&path).map_err(safefs::Error::writing(&path))?;
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o077));
    let identity = || {
        fs::metadata(&path)
            .map(|found| (found.dev(), found.ino()))
            .ok()
    };
    let own = identity();

    let table = Mutex::new(Table::for_home(socket.home_hash.clone()));
    let shared = Arc::new(Shared {
        table,
        active: Mutex::new(Instant::now()),
        log: context.log(),
        session: peer::session("self"),
        listener,
        waiting: AtomicUsize::new(0),
        busy: AtomicUsize::new(0),
    });
    let tick = timing
        .check
        .clamp(Duration::from_millis(10), Timing::default().check);
    loop {
        shared.keep_one_waiting();
        let next_expiry = lock(&shared.table).sweep(Clock::now());
        if next_expiry.is_some() {
            *lock(&shared.active) = Instant::now();
        }
        if identity() != own {
            // Dropping the values wipes them.
            *lock(&shared.table) = Table::for_home(String::new());
            return Ok(());
        }
        if lock(&shared.active).elapsed() >= timing.idle && shared.busy.load(SeqCst) == 0 {
            break;
        }
        thread::sleep(next_expiry.map_or(tick, |left| left.min(tick)));
    }
    for path in [path, pid_path] {
        _ = fs::remove_file(path);
    }
    Ok(())
}

impl Shared {
    /// Starting a thread costs more than answering, so the threads are kept, and each accepts for itself.
    fn keep_one_waiting(self: &Arc<Self>) {
        if self.waiting.compare_exchange(0, 1, SeqCst, SeqCst).is_ok() {
            let shared = self.clone();
            if thread::Builder::new().spawn(move || shared.work()).is_err() {
                self.waiting.fetch_sub(1, SeqCst);
            }
        }
    }

    fn work(self: Arc<Self>) {
        loop {
            let Ok((stream, _)) = self.listener.accept() else {
                // Out of descriptors: stuck clients time out soon.
                thread::sleep(Duration::from_millis(20));
                continue;
            };
            self.busy.fetch_add(1, SeqCst);
            self.waiting.fetch_sub(1, SeqCst);
            self.keep_one_waiting();
            _ = self.attend(&stream);
            self.busy.fetch_sub(1, SeqCst);
            if self
                .waiting
                .fetch_update(SeqCst, SeqCst, |count| (count < 2).then_some(count + 1))
                .is_err()
            {
                return;
            }
        }
    }

    fn attend(&self, mut stream: &UnixStream) -> io::Result<()> {
        let peer = Peer::of(stream)?;
        stream.set_write_timeout(Some(PATIENCE))?;
        let request = read_message(Hurried {
            stream,
            deadline: Instant::now() + PATIENCE,
        });
        let request = match request {
            // A probe for whether anyone is here.
            Ok(request) if request.expose().is_empty() => return Ok(()),
            Ok(request) => request,
            Err(error) => return stream.write_all(Reply::failure(error.to_string()).expose()),
        };
        if peer::session(peer.pid).is_some_and(|theirs| Some(theirs) != self.session) {
            return stream
                .write_all(Reply::failure("the caller is in another login session").expose());
        }
        let (reply, done) = lock(&self.table).answer(request.expose(), Clock::now());
        *lock(&self.active) = Instant::now();
        if let Some((action, slugs)) = done.filter(|(_, slugs)| !slugs.is_empty()) {
            // A full disk must not lock the user out of their keys.
            _ = self
                .log
                .append(action, &slugs, &Actor::of(peer.uid, peer.pid));
        }
        stream.write_all(reply.expose())
    }
}

/// A stream with one deadline for all its reads, so that a trickle cannot hold a thread.
struct Hurried<'a> {
    stream: &'a UnixStream,
    deadline: Instant,
}

impl Read for Hurried<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self
            .deadline
            .checked_duration_since(Instant::now())
            .ok_or(io::ErrorKind::TimedOut)?;
        self.stream.set_read_timeout(Some(left))?;
        self.stream.read(buffer)
    }
}

/// Leaves the caller's session and pipes, and keeps this memory out of dumps and debuggers.
fn detach() -> io::Result<()> {
    let names = fs::read_dir("/dev/fd")
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name());
    let inherited: Vec<i32> = names
        .filter_map(|name| name.to_str()?.parse().ok())
        .collect();
    for descriptor in inherited.into_iter().filter(|&descriptor| descriptor > 2) {
        _ = nix::unistd::close(descriptor);
    }
    _ = rustix::process::setsid();
    let files = rustix::process::getrlimit(Resource::Nofile);
    _ = rustix::process::setrlimit(
        Resource::Nofile,
        Rlimit {
            current: files.maximum,
            ..files
        },
    );
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)?;
    Ok(rustix::process::setrlimit(
        Resource::Core,
        Rlimit {
            current: Some(0),
            maximum: Some(0),
        },
    )?)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

const PATIENCE: Duration = Duration::from_secs(5);
