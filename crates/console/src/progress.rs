//! A line on the terminal that counts the seconds of a long wait.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Shows a wait on stderr once it has lasted a second, until this is dropped.
///
/// Without a terminal it does nothing. Prompts and messages make room for themselves.
#[derive(Debug)]
#[must_use]
pub struct Progress(Option<(Sender<()>, JoinHandle<()>)>);

impl Progress {
    /// Starts the clock for `activity`, such as "connecting".
    pub fn start(activity: &'static str) -> Self {
        if !io::stderr().is_terminal()
            || std::env::var_os("TERM").is_some_and(|name| name == "dumb")
        {
            return Self(None);
        }
        let (started, (sender, ended)) = (Instant::now(), mpsc::channel());
        let count = move || {
            while ended.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                // Not while a prompt has the terminal.
                if let Ok(mut drawn) = DRAWN.try_lock() {
                    _ = write!(
                        io::stderr(),
                        "{ERASE}{activity}... {}s",
                        started.elapsed().as_secs()
                    );
                    *drawn = true;
                }
            }
        };
        Self(
            thread::Builder::new()
                .spawn(count)
                .ok()
                .map(|thread| (sender, thread)),
        )
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.0.take() {
            drop(sender);
            _ = thread.join();
            erase();
        }
    }
}

/// Takes the line away, and keeps it away for as long as the result is held.
pub(crate) fn suspend() -> MutexGuard<'static, bool> {
    let mut drawn = DRAWN.lock().unwrap_or_else(PoisonError::into_inner);
    take_away(&mut drawn);
    drawn
}

/// Takes the line away until the next second. It never waits for a prompt.
pub(crate) fn erase() {
    if let Ok(mut drawn) = DRAWN.try_lock() {
        take_away(&mut drawn);
    }
}

fn take_away(drawn: &mut bool) {
    if std::mem::take(drawn) {
        _ = io::stderr().write_all(ERASE.as_bytes());
    }
}

static DRAWN: Mutex<bool> = Mutex::new(false);
const ERASE: &str = "\r\x1b[K";
