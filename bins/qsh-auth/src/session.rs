//! Ties a remote command to this process's streams, terminal and signals.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;

use console::{Failure, RawMode, Status, Stream};
use qsh::client::{Session, Streams};
use qsh::session::Size;
use tokio::signal::unix::{SignalKind, signal};

use crate::common::any_signal;

/// ssh's status for its own failures.
pub(crate) const FAILED: Status = Status(255);

/// The words joined by spaces, for the remote shell to split again, as ssh does.
pub(crate) fn command_line(words: &[OsString]) -> Option<Vec<u8>> {
    let words: Vec<_> = words.iter().map(|word| word.as_bytes()).collect();
    Some(words.join(&b' ')).filter(|line| !line.is_empty())
}

/// Completes on any signal that asks a client to go.
pub(crate) fn interruption() -> Result<impl Future<Output = ()>, Failure> {
    let kinds = [
        SignalKind::terminate,
        SignalKind::interrupt,
        SignalKind::hangup,
        SignalKind::quit,
    ];
    any_signal(&kinds.map(|kind| kind()))
}

pub(crate) fn window() -> Size {
    let (rows, columns) = console::window_size().unwrap_or((24, 80));
    Size { rows, columns }
}

/// Runs the session to its end. Without `input`, the command reads nothing.
pub(crate) async fn attach(
    session: Session,
    input: bool,
    stop: impl Future<Output = ()>,
) -> Result<Status, Failure> {
    let mut raw = None;
    if session.has_terminal() && input && io::stdin().is_terminal() {
        let (mut changes, resize) = (signal(SignalKind::window_change())?, session.resizer());
        tokio::spawn(async move {
            // The window may have changed since Hello.
            resize(window());
            while changes.recv().await.is_some() {
                resize(window());
            }
        });
        raw = Some(RawMode::enter()?);
    }
    let streams = Streams {
        stdin: if input {
            Box::new(Stream(io::stdin()))
        } else {
            Box::new(io::empty())
        },
        stdout: Box::new(Stream::take_stdout()?),
        stderr: Box::new(Stream(io::stderr())),
    };
    let exit = session.run(streams, stop).await;
    drop(raw);
    Ok(Status(exit?.code()))
}
