//! The threads that accept the daemon's clients.
//!
//! Starting a thread costs more than answering a request, so threads are kept, and each accepts
//! for itself. A thread that gets a client first makes sure that another is waiting, so a slow
//! client never holds up the next one.
//!
//! A pool of a fixed size, such as rayon's, cannot promise that: as many silent clients as it has
//! threads would stall it until they timed out.

use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use super::connection::Service;

pub(super) struct Workers {
    listener: UnixListener,
    service: Arc<Service>,
    /// How many threads are waiting for a client.
    waiting: AtomicUsize,
    /// How many threads have one.
    busy: AtomicUsize,
}

impl Workers {
    /// Starts no thread until [`Self::ensure_one_is_waiting`] is called.
    pub(super) fn new(listener: UnixListener, service: Arc<Service>) -> Arc<Self> {
        Arc::new(Self {
            listener,
            service,
            waiting: AtomicUsize::new(0),
            busy: AtomicUsize::new(0),
        })
    }

    pub(super) fn any_is_busy(&self) -> bool {
        self.busy.load(SeqCst) > 0
    }

    /// Starts a thread if none is waiting. If the system refuses, the next call tries again.
    pub(super) fn ensure_one_is_waiting(self: &Arc<Self>) {
        // The new thread is counted before it starts, so that two callers do not start one each.
        if self.waiting.compare_exchange(0, 1, SeqCst, SeqCst).is_err() {
            return;
        }

        let workers = Arc::clone(self);
        if thread::Builder::new().spawn(move || workers.run()).is_err() {
            self.waiting.fetch_sub(1, SeqCst);
        }
    }

    fn run(self: Arc<Self>) {
        loop {
            let Ok((stream, _)) = self.listener.accept() else {
                // The likely cause is a lack of descriptors, which clients free as they time out.
                thread::sleep(ACCEPT_RETRY_DELAY);
                continue;
            };

            self.busy.fetch_add(1, SeqCst);
            self.waiting.fetch_sub(1, SeqCst);
            self.ensure_one_is_waiting();

            // A failure concerns only that client, and the daemon has nowhere to report it.
            let _ = self.service.handle_connection(&stream);
            self.busy.fetch_sub(1, SeqCst);

            if !self.try_to_wait_again() {
                return;
            }
        }
    }

    /// Counts this thread as waiting, unless enough are.
    fn try_to_wait_again(&self) -> bool {
        self.waiting
            .fetch_update(SeqCst, SeqCst, |count| {
                (count < MAX_WAITING).then_some(count + 1)
            })
            .is_ok()
    }
}

/// The most threads that wait for a client. With two, one is still waiting when the other gets a
/// client, so clients that come one after another never cause a thread to be started.
const MAX_WAITING: usize = 2;
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(20);
