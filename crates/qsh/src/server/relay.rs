//! Moves bytes between a running command and the connection's streams.

use std::convert::Infallible;
use std::future::pending;
use std::io;
use std::time::Duration;

use bytes::BytesMut;
use pty_process::{OwnedReadPty, OwnedWritePty, Pty};
use quinn::{Connection, RecvStream, SendStream};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::ChildStdin;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::launch::{Io, Pipes, pty_size};
use super::process::Process;
use crate::session::{Exit, Message};
use crate::transport::Error;

/// Tells the client that the command has started, then moves bytes until the command has ended
/// and all its output is on its way.
pub(super) async fn relay(
    process: &mut Process,
    io: Io,
    connection: &Connection,
    control_out: &mut SendStream,
    control_in: &mut RecvStream,
) -> Result<Exit, Error> {
    let terminal = matches!(io, Io::Terminal(_));
    Message::HelloAck { terminal }.write(control_out).await?;

    // The client tells the two streams apart by the order in which they are opened.
    let stdout = connection.open_uni().await?;
    let stderr = connection.open_uni().await?;

    let exit = match io {
        Io::Pipes(pipes) => relay_pipes(process, pipes, connection, stdout, stderr).await,
        Io::Terminal(pty) => {
            // A terminal has only one output, so the second stream ends at once.
            drop(stderr);
            relay_terminal(process, pty, connection, stdout, control_in).await
        }
    };
    exit.map_err(|error| Error::Lost(format!("cannot wait for the command: {error}")))
}

async fn relay_pipes(
    process: &mut Process,
    pipes: Pipes,
    connection: &Connection,
    stdout: SendStream,
    stderr: SendStream,
) -> io::Result<Exit> {
    let output = async {
        tokio::join!(
            send_pipe(pipes.stdout, stdout),
            send_pipe(pipes.stderr, stderr)
        );
        process.wait().await
    };
    // The end of the input does not end the session.
    let input = async {
        feed_pipe(connection, pipes.stdin).await;
        pending::<Infallible>().await
    };

    tokio::select! {
        exit = output => exit,
        never = input => match never {},
    }
}

/// Sends one of the command's outputs to the client, until either side closes it.
///
/// Returning closes the pipe, so a command whose reader has gone gets SIGPIPE.
async fn send_pipe(mut pipe: impl AsyncRead + Unpin, mut stream: SendStream) {
    // Each read is split off and handed to quinn without a copy, which uses the buffer up.
    let mut buffer = BytesMut::new();
    loop {
        if buffer.capacity() < MIN_READ {
            buffer = BytesMut::with_capacity(OUTPUT_BUFFER);
        }

        // The protocol cannot report a failed read, so that ends the output too.
        let Ok(1..) = pipe.read_buf(&mut buffer).await else {
            return;
        };
        if stream.write_chunk(buffer.split().freeze()).await.is_err() {
            return;
        }
    }
}

/// Passes the client's input to the command.
///
/// Returning closes the pipe, which tells the command that it has all of its input. So if the
/// input is cut off, this never returns, and the pipe stays open until the session ends.
async fn feed_pipe(connection: &Connection, mut pipe: ChildStdin) {
    let Ok(mut stream) = connection.accept_uni().await else {
        return pending().await;
    };

    let mut buffer = vec![0; INPUT_BUFFER];
    loop {
        let count = match stream.read(&mut buffer).await {
            Ok(Some(count)) => count,
            Ok(None) => return,
            Err(_) => return pending().await,
        };

        // A command may close its input without reading all of it.
        if pipe.write_all(&buffer[..count]).await.is_err() {
            return;
        }
    }
}

async fn relay_terminal(
    process: &mut Process,
    pty: Pty,
    connection: &Connection,
    stdout: SendStream,
    control_in: &mut RecvStream,
) -> io::Result<Exit> {
    let (reader, writer) = pty.into_split();
    let writer = Mutex::new(writer);

    // The session ends with the shell, however its input and its control stream end.
    let input = async {
        let _ = tokio::join!(
            feed_terminal(connection, &writer),
            apply_resizes(control_in, &writer)
        );
        pending::<Infallible>().await
    };

    tokio::select! {
        exit = send_terminal(process, reader, stdout) => exit,
        never = input => match never {},
    }
}

/// Sends the terminal's output to the client until the shell exits.
///
/// This does not wait for the terminal to close, because a background job can hold it open.
async fn send_terminal(
    process: &mut Process,
    mut pty: OwnedReadPty,
    mut stream: SendStream,
) -> io::Result<Exit> {
    let mut buffer = vec![0; MIN_READ];
    let exit = loop {
        let read = tokio::select! {
            exit = process.wait() => break exit?,
            read = pty.read(&mut buffer) => read,
        };

        // Linux reports a terminal that everyone has closed as an error, and others as its end.
        let Ok(count @ 1..) = read else {
            return process.wait().await;
        };
        // If the client has stopped reading, the output is discarded so that the command does not
        // block on it.
        let _ = stream.write_all(&buffer[..count]).await;
    };

    drain_terminal(&mut pty, &mut stream, &mut buffer).await;
    Ok(exit)
}

/// Sends what the shell wrote just before it exited.
///
/// A background job may go on writing, so both the time spent waiting and the bytes are limited.
async fn drain_terminal(pty: &mut OwnedReadPty, stream: &mut SendStream, buffer: &mut [u8]) {
    let mut time_left = DRAIN_TIMEOUT;
    let mut bytes_left = MAX_DRAINED;

    while bytes_left > 0 {
        let started = Instant::now();
        let Ok(Ok(count @ 1..)) = timeout(time_left, pty.read(buffer)).await else {
            return;
        };
        time_left = time_left.saturating_sub(started.elapsed());
        bytes_left = bytes_left.saturating_sub(count);

        // The client may have stopped reading.
        let _ = stream.write_all(&buffer[..count]).await;
    }
}

/// Types the client's input into the terminal, followed by Ctrl-D if the input is complete.
async fn feed_terminal(connection: &Connection, pty: &Mutex<OwnedWritePty>) -> io::Result<()> {
    let mut stream = connection.accept_uni().await?;

    let mut is_mid_line = false;
    while let Some(chunk) = stream.read_chunk(MIN_READ, true).await? {
        is_mid_line = !matches!(chunk.bytes.last(), Some(b'\n' | b'\r'));
        pty.lock().await.write_all(&chunk.bytes).await?;
    }

    // Ctrl-D ends the input only at the start of a line. In the middle of one, it sends the
    // line so far, and a second is needed.
    let end_of_input: &[u8] = if is_mid_line {
        &[CTRL_D, CTRL_D]
    } else {
        &[CTRL_D]
    };
    pty.lock().await.write_all(end_of_input).await
}

/// Resizes the terminal whenever the client asks, until the control stream ends.
async fn apply_resizes(control: &mut RecvStream, pty: &Mutex<OwnedWritePty>) {
    while let Ok(message) = Message::read(control).await {
        if let Message::Resize(size) = message {
            // A terminal of the wrong size is no reason to end the session.
            let _ = pty.lock().await.resize(pty_size(size));
        }
    }
}

const OUTPUT_BUFFER: usize = 256 << 10;
const INPUT_BUFFER: usize = 64 << 10;

/// The least room that is offered to one read.
const MIN_READ: usize = 16 << 10;

const DRAIN_TIMEOUT: Duration = Duration::from_millis(200);
const MAX_DRAINED: usize = 256 << 10;

const CTRL_D: u8 = 0x04;
