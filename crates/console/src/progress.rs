//! A line on the terminal that counts the seconds of a long wait.
//!
//! The line is only decoration, so a failure to draw or erase it is ignored.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// Shows a line such as `connecting... 3s` on stderr, from the first second until it is dropped.
///
/// It shows nothing unless stderr is a terminal. This crate's prompts and messages erase the line
/// before they write.
#[derive(Debug)]
#[must_use]
pub struct Progress(Option<Ticker>);

/// The thread that redraws the line.
#[derive(Debug)]
struct Ticker {
    /// Nothing is ever sent. Dropping this wakes the thread and ends it.
    stop: Sender<()>,
    thread: JoinHandle<()>,
}

impl Progress {
    /// Starts counting. `activity` is a word such as "connecting".
    pub fn start(activity: &'static str) -> Self {
        if !can_redraw() {
            return Self(None);
        }

        let started = Instant::now();
        let (stop, stopped) = mpsc::channel();
        match thread::Builder::new().spawn(move || tick(activity, started, &stopped)) {
            Ok(thread) => Self(Some(Ticker { stop, thread })),
            Err(_) => Self(None),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        let Some(ticker) = self.0.take() else {
            return;
        };

        drop(ticker.stop);
        // Wait, or the thread could draw the line again after it is erased. Its result is of no use.
        let _ = ticker.thread.join();
        erase();
    }
}

fn can_redraw() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// Redraws the line once a second, until the sender of `stopped` is dropped.
fn tick(activity: &str, started: Instant, stopped: &Receiver<()>) {
    while stopped.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
        // A prompt holds the lock for as long as it uses the terminal.
        if let Ok(mut line) = LINE.try_lock() {
            line.draw(activity, started.elapsed());
        }
    }
}

/// Erases the line, and keeps it from being drawn until the guard is dropped.
pub(crate) fn suspend() -> MutexGuard<'static, Line> {
    let mut line = LINE.lock().unwrap_or_else(PoisonError::into_inner);
    line.erase();
    line
}

/// Erases the line until the next tick. If a prompt is open, this does nothing and does not wait.
pub(crate) fn erase() {
    if let Ok(mut line) = LINE.try_lock() {
        line.erase();
    }
}

/// The state of the progress line on the screen.
pub(crate) struct Line {
    is_drawn: bool,
}

impl Line {
    fn draw(&mut self, activity: &str, elapsed: Duration) {
        let seconds = elapsed.as_secs();
        let _ = write!(io::stderr(), "{ERASE_LINE}{activity}... {seconds}s");
        self.is_drawn = true;
    }

    fn erase(&mut self) {
        if self.is_drawn {
            let _ = io::stderr().write_all(ERASE_LINE.as_bytes());
            self.is_drawn = false;
        }
    }
}

static LINE: Mutex<Line> = Mutex::new(Line { is_drawn: false });

/// A carriage return, and then "erase in line" of ECMA-48.
const ERASE_LINE: &str = "\r\x1b[K";
