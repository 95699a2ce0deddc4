//! Changes to a terminal's mode, and their undoing.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::{Mutex, PoisonError};

use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetwinsize, tcsetattr};

/// A terminal in a changed mode, until this is dropped or [`restore_terminal`] is called.
#[derive(Debug)]
#[must_use]
pub struct RawMode(());

impl RawMode {
    /// Passes every key on stdin through untouched.
    pub fn enter() -> io::Result<Self> {
        Self::change(io::stdin(), Termios::make_raw)
    }

    pub(crate) fn change(
        terminal: impl AsFd,
        change: impl FnOnce(&mut Termios),
    ) -> io::Result<Self> {
        let mut saved = SAVED.lock().unwrap_or_else(PoisonError::into_inner);
        let mut mode = tcgetattr(&terminal)?;
        saved.get_or_insert((terminal.as_fd().try_clone_to_owned()?, mode.clone()));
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

/// Undoes any change now: for an exit while another thread still waits at a prompt.
pub fn restore_terminal() {
    if let Some((terminal, mode)) = SAVED.lock().unwrap_or_else(PoisonError::into_inner).take() {
        _ = tcsetattr(terminal, OptionalActions::Drain, &mode);
    }
}

/// The rows and columns of the terminal on stdin.
pub fn window_size() -> Option<(u16, u16)> {
    tcgetwinsize(io::stdin())
        .ok()
        .map(|size| (size.ws_row, size.ws_col))
}

static SAVED: Mutex<Option<(OwnedFd, Termios)>> = Mutex::new(None);
