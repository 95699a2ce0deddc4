//! Collects the output of a running program, so that a test can wait for some text in it.

use std::io::Read;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crate::wait_for;

/// Everything that has been read so far from one or more streams.
#[derive(Debug, Default)]
pub(crate) struct Capture(Arc<Mutex<Vec<u8>>>);

impl Capture {
    /// Starts a thread that appends what it reads from `source`, until the end or an error.
    pub(crate) fn follow(&self, mut source: impl Read + Send + 'static) {
        let captured = Arc::clone(&self.0);
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = source.read(&mut buffer) {
                captured.lock().unwrap().extend(&buffer[..count]);
            }
        });
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.lock().unwrap()).into_owned()
    }

    /// Waits until `search` finds `expected` in the text, or fails the test and shows the text.
    #[track_caller]
    pub(crate) fn wait_for<T>(&self, expected: &str, search: impl Fn(&str) -> Option<T>) -> T {
        let started = Instant::now();
        wait_for(expected, || {
            let text = self.text();
            assert!(
                started.elapsed() < TIMEOUT,
                "expected {expected:?} in:\n{text}"
            );
            search(&text)
        })
    }
}

/// Shorter than that of [`wait_for`], whose own message would not show the text.
const TIMEOUT: Duration = Duration::from_secs(50);
