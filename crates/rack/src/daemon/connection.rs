//! Serves one client: checks who it is, answers its request, and logs what that did.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::peer::{self, Peer};
use super::protocol::{failure, read_message};
use super::{Clock, Table};
use crate::Secret;
use crate::log::{Actor, Log};

/// The state that the daemon's threads share.
pub(super) struct Service {
    table: Mutex<Table>,
    /// When a request was last answered, or a key was last held.
    last_active: Mutex<Instant>,
    log: Log,
    /// The daemon's own login session.
    session: Option<u32>,
}

impl Service {
    pub(super) fn new(home_hash: String, log: Log) -> Self {
        Self {
            table: Mutex::new(Table::for_home(home_hash)),
            last_active: Mutex::new(Instant::now()),
            log,
            session: peer::login_session("self"),
        }
    }

    pub(super) fn handle_connection(&self, mut stream: &UnixStream) -> io::Result<()> {
        let peer = Peer::authenticate(stream)?;
        stream.set_write_timeout(Some(REQUEST_TIMEOUT))?;

        let reader = DeadlineReader {
            stream,
            deadline: Instant::now() + REQUEST_TIMEOUT,
        };
        let reply = match read_message(reader) {
            // A client connects and sends nothing to find out whether a daemon is here.
            Ok(request) if request.expose().is_empty() => return Ok(()),
            Ok(request) => self.answer(peer, &request),
            Err(error) => failure(error.to_string()),
        };

        stream.write_all(reply.expose())
    }

    fn answer(&self, peer: Peer, request: &Secret) -> Secret {
        // A peer whose session cannot be read is let in, since not every system tracks sessions.
        // It is already known to run as our user.
        if let Some(session) = peer::login_session(peer.pid)
            && Some(session) != self.session
        {
            return failure("the caller is in another login session");
        }

        let (reply, effect) = lock(&self.table).answer(request.expose(), Clock::now());
        self.mark_active();

        if let Some((action, slugs)) = effect
            && !slugs.is_empty()
        {
            // A full disk must not lock the user out of their keys.
            let actor = Actor::of(peer.uid, peer.pid);
            let _ = self.log.append(action, &slugs, &actor);
        }
        reply
    }

    /// Wipes the keys that have expired, and returns how long it is until the next one does.
    pub(super) fn sweep(&self) -> Option<Duration> {
        let until_next_expiry = lock(&self.table).sweep(Clock::now());

        // A daemon that holds a key is not idle.
        if until_next_expiry.is_some() {
            self.mark_active();
        }
        until_next_expiry
    }

    /// Wipes every key. Exiting would not, since the threads that share the table never end.
    pub(super) fn wipe(&self) {
        *lock(&self.table) = Table::default();
    }

    pub(super) fn idle_time(&self) -> Duration {
        lock(&self.last_active).elapsed()
    }

    fn mark_active(&self) {
        *lock(&self.last_active) = Instant::now();
    }
}

/// Gives all reads one deadline, so that a client cannot hold a thread by sending a trickle.
struct DeadlineReader<'a> {
    stream: &'a UnixStream,
    deadline: Instant,
}

impl Read for DeadlineReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(remaining) = self.deadline.checked_duration_since(Instant::now()) else {
            return Err(io::ErrorKind::TimedOut.into());
        };

        self.stream.set_read_timeout(Some(remaining))?;
        self.stream.read(buffer)
    }
}

/// Ignores poisoning, because keys must still expire after a thread has panicked.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// How long a client may take to send its request, and for how long it may stall on the reply.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
