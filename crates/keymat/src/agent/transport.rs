//! Carries one request to the agent and its reply back: over a socket, or a named pipe on Windows.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use zeroize::Zeroizing;

use super::AgentError;
use crate::wire::Writer;

/// A reply is wiped on drop, because a secret may be derived from a signature in it.
pub(super) type Reply = Zeroizing<Vec<u8>>;

/// Sends `message` and waits for as long as the agent takes, which may be waiting for a person.
pub(super) fn request(socket: &Path, message: &[u8]) -> Result<Reply, AgentError> {
    exchange(socket, message, None)
}

/// Like [`request`], with a limit on the time from connecting to the last byte of the reply.
///
/// The exchange gets a thread of its own, since neither a connect nor a pipe takes a timeout.
pub(super) fn request_within(
    socket: &Path,
    message: &'static [u8],
    limit: Duration,
) -> Result<Reply, AgentError> {
    let (sender, receiver) = mpsc::channel();
    let path = socket.to_owned();

    thread::Builder::new()
        .spawn(move || {
            // This fails if the caller has given up, and then nobody wants the reply.
            let _ = sender.send(exchange(&path, message, Some(limit)));
        })
        .map_err(|error| io_error(socket, error))?;

    match receiver.recv_timeout(limit) {
        Ok(result) => result,
        Err(_) => Err(io_error(socket, io::ErrorKind::TimedOut.into())),
    }
}

/// `read_timeout` lets a thread end that nobody waits for any more.
fn exchange(
    socket: &Path,
    message: &[u8],
    read_timeout: Option<Duration>,
) -> Result<Reply, AgentError> {
    // The message may hold a private key, so the buffer must not grow and leave a copy behind.
    let mut frame = Zeroizing::new(Vec::with_capacity(message.len() + 4));
    frame.put_string(message);

    let mut stream = connect(socket, read_timeout).map_err(|error| io_error(socket, error))?;
    stream
        .write_all(&frame)
        .map_err(|error| io_error(socket, error))?;

    let mut length = [0; 4];
    stream
        .read_exact(&mut length)
        .map_err(|error| io_error(socket, error))?;
    let length = u32::from_be_bytes(length) as usize;
    if length > MAX_REPLY_LEN {
        return Err(AgentError::Malformed);
    }

    let mut reply = Zeroizing::new(vec![0; length]);
    stream
        .read_exact(&mut reply)
        .map_err(|error| io_error(socket, error))?;
    Ok(reply)
}

#[cfg(unix)]
fn connect(socket: &Path, read_timeout: Option<Duration>) -> io::Result<impl Read + Write> {
    let stream = std::os::unix::net::UnixStream::connect(socket)?;
    stream.set_read_timeout(read_timeout)?;
    Ok(stream)
}

#[cfg(windows)]
fn connect(pipe: &Path, _read_timeout: Option<Duration>) -> io::Result<impl Read + Write> {
    const ERROR_PIPE_BUSY: i32 = 231;
    const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
    const POLL_INTERVAL: Duration = Duration::from_millis(10);

    // A file opens just as a pipe does, and would be overwritten with the request.
    if !is_pipe_name(pipe) {
        let cause = "it is not a named pipe";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
    }

    let deadline = std::time::Instant::now() + BUSY_TIMEOUT;
    loop {
        match std::fs::File::options().read(true).write(true).open(pipe) {
            // Each client takes up an instance of the pipe, until the agent has made the next.
            Err(error)
                if error.raw_os_error() == Some(ERROR_PIPE_BUSY)
                    && std::time::Instant::now() < deadline =>
            {
                thread::sleep(POLL_INTERVAL);
            }
            result => return result,
        }
    }
}

/// Whether the path has the form `\\HOST\pipe\NAME`, with either kind of slash.
#[cfg(any(windows, test))]
fn is_pipe_name(path: &Path) -> bool {
    let path = path.to_string_lossy();
    let parts: Vec<&str> = path.split(['\\', '/']).collect();
    matches!(parts[..], ["", "", _, kind, _, ..] if kind.eq_ignore_ascii_case("pipe"))
}

fn io_error(socket: &Path, error: io::Error) -> AgentError {
    // Unix reports a read timeout as `WouldBlock`, whose message would mislead.
    let error = match error.kind() {
        io::ErrorKind::WouldBlock => io::ErrorKind::TimedOut.into(),
        _ => error,
    };

    AgentError::Io {
        socket: socket.to_owned(),
        error,
    }
}

const MAX_REPLY_LEN: usize = 256 * 1024;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pipe_is_taken_for_one() {
        for name in [r"\\.\pipe\openssh-ssh-agent", "//./PIPE/agent"] {
            assert!(is_pipe_name(Path::new(name)), "{name}");
        }
        for name in [r"C:\pipe\agent", r"\\server\share\pipe", "/tmp/agent.1"] {
            assert!(!is_pipe_name(Path::new(name)), "{name}");
        }
    }
}
