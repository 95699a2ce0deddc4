//! Ties a remote command to this process's streams, terminal and signals.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Read};
use std::os::unix::ffi::OsStrExt;

use console::{Failure, RawMode, Status, Stream};
use qsh::client::{Session, Streams};
use qsh::session::Size;
use tokio::signal::unix::{SignalKind, signal};

use crate::common::any_signal;

/// The exit status with which ssh reports its own failures.
pub(crate) const FAILED: Status = Status(255);

/// What the remote command reads.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Input {
    Stdin,
    Empty,
}

/// Runs the session to its end, and returns the command's exit status.
pub(crate) async fn attach(
    session: Session,
    input: Input,
    stop: impl Future<Output = ()>,
) -> Result<Status, Failure> {
    // In raw mode, every key goes to the remote terminal, which does the echoing and editing.
    let is_interactive =
        session.has_terminal() && input == Input::Stdin && io::stdin().is_terminal();
    let raw_mode = if is_interactive {
        forward_window_changes(&session)?;
        Some(RawMode::enter()?)
    } else {
        None
    };

    let stdin: Box<dyn Read + Send> = match input {
        Input::Stdin => Box::new(Stream(io::stdin())),
        Input::Empty => Box::new(io::empty()),
    };
    let streams = Streams {
        stdin,
        stdout: Box::new(Stream::take_stdout()?),
        stderr: Box::new(Stream(io::stderr())),
    };

    let exit = session.run(streams, stop).await;
    drop(raw_mode);
    Ok(Status(exit?.code()))
}

fn forward_window_changes(session: &Session) -> io::Result<()> {
    let mut changes = signal(SignalKind::window_change())?;
    let resize = session.resizer();

    tokio::spawn(async move {
        // The window may have changed during the login, before the signal was being caught.
        resize(window_size());
        while changes.recv().await.is_some() {
            resize(window_size());
        }
    });
    Ok(())
}

/// The size of this process's terminal, or the traditional 24 by 80 if it has none.
pub(crate) fn window_size() -> Size {
    let (rows, columns) = console::window_size().unwrap_or((24, 80));
    Size { rows, columns }
}

/// Joins the words with spaces, for the remote shell to split again, as ssh does.
///
/// Returns `None` if that gives no text, which asks for a login shell.
pub(crate) fn command_line(words: &[OsString]) -> Option<Vec<u8>> {
    let words: Vec<_> = words.iter().map(|word| word.as_bytes()).collect();
    let line = words.join(&b' ');
    if line.is_empty() { None } else { Some(line) }
}

/// Returns a future that completes on any signal that asks a client to stop.
pub(crate) fn interruption() -> Result<impl Future<Output = ()>, Failure> {
    any_signal(&[
        SignalKind::terminate(),
        SignalKind::interrupt(),
        SignalKind::hangup(),
        SignalKind::quit(),
    ])
}
