//! Changes a terminal's mode, and makes sure that it is changed back.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Mutex, PoisonError};

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetwinsize, tcsetattr};

/// Keeps a terminal in a changed mode, until this is dropped or [`restore_terminal`] is called.
#[derive(Debug)]
#[must_use]
pub struct RawMode(());

impl RawMode {
    /// Puts the terminal on stdin in raw mode, in which every key reaches the program as typed.
    pub fn enter() -> io::Result<Self> {
        Self::change(io::stdin(), Termios::make_raw)
    }

    /// Applies `change` to the mode of `terminal`.
    pub(crate) fn change(
        terminal: impl AsFd,
        change: impl FnOnce(&mut Termios),
    ) -> io::Result<Self> {
        let mut saved = SAVED.lock().unwrap_or_else(PoisonError::into_inner);
        let mut mode = tcgetattr(&terminal)?;

        // If the mode has been changed already, the one to go back to is still the first.
        saved.get_or_insert(SavedMode {
            terminal: terminal.as_fd().try_clone_to_owned()?,
            mode: mode.clone(),
        });

        change(&mut mode);
        tcsetattr(&terminal, OptionalActions::Drain, &mode)?;
        Ok(Self(()))
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        restore_terminal();
    }
}

/// Puts the terminal back in its original mode, if this crate has changed it.
///
/// Call this before exiting while another thread may still be waiting at a prompt, since that
/// thread's [`RawMode`] will never be dropped.
pub fn restore_terminal() {
    let mut saved = SAVED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(SavedMode { terminal, mode }) = saved.take() {
        // This fails if the terminal has been closed, and then there is nothing to restore.
        let _ = tcsetattr(terminal, OptionalActions::Drain, &mode);
    }
}

/// The rows and columns of the terminal on stdin, or `None` if stdin is not a terminal.
pub fn window_size() -> Option<(u16, u16)> {
    match tcgetwinsize(io::stdin()) {
        Ok(size) => Some((size.ws_row, size.ws_col)),
        Err(_) => None,
    }
}

/// A terminal, and the mode that it had before it was changed.
struct SavedMode {
    terminal: OwnedFd,
    mode: Termios,
}

static SAVED: Mutex<Option<SavedMode>> = Mutex::new(None);
