//! Moves bytes between blocking readers and writers and QUIC streams, a thread for each.

use std::io::{self, IoSlice, Read, Write};
use std::{fmt, thread};

use bytes::Bytes;
use quinn::{RecvStream, SendStream};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::SessionError;
use crate::transport::Error;

/// A command's input and outputs on the client's side. Each output is dropped when it ends.
pub struct Streams {
    /// The command's input. It is read to its end, unless the command ends first.
    pub stdin: Box<dyn Read + Send>,
    /// Takes the command's stdout, or all of a terminal's output.
    pub stdout: Box<dyn Write + Send>,
    /// Takes the command's stderr.
    pub stderr: Box<dyn Write + Send>,
}

impl fmt::Debug for Streams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Streams(..)")
    }
}

/// Copies `input` to `stream` until either ends.
pub(super) async fn send(
    input: Box<dyn Read + Send>,
    stream: SendStream,
) -> Result<(), SessionError> {
    on_own_thread(move |runtime| send_blocking(input, stream, &runtime)).await
}

fn send_blocking(
    mut input: Box<dyn Read + Send>,
    mut stream: SendStream,
    runtime: &Handle,
) -> Result<(), SessionError> {
    let mut buffer = vec![0; INPUT_BUFFER];
    loop {
        let count = match input.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(count) => count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => {
                // Dropping the stream would tell the command that its input is complete. The reset
                // fails only if the stream is closed already.
                let _ = stream.reset(0_u8.into());
                return Err(SessionError::Input(error));
            }
        };

        // A command may stop reading before its input ends, and that is no failure.
        if runtime
            .block_on(stream.write_all(&buffer[..count]))
            .is_err()
        {
            return Ok(());
        }
    }
}

/// Copies `stream` to `output` until either ends.
pub(super) async fn receive(
    mut stream: RecvStream,
    output: Box<dyn Write + Send>,
) -> Result<(), SessionError> {
    // Most outputs are empty, and need no thread.
    let first = stream
        .read_chunk(usize::MAX, true)
        .await
        .map_err(Error::from)?;
    let Some(first) = first else {
        return Ok(());
    };

    on_own_thread(move |runtime| receive_blocking(first.bytes, stream, output, &runtime)).await
}

fn receive_blocking(
    first: Bytes,
    mut stream: RecvStream,
    mut output: Box<dyn Write + Send>,
    runtime: &Handle,
) -> Result<(), SessionError> {
    let mut chunks = vec![Bytes::new(); MAX_CHUNKS_PER_WRITE];
    chunks[0] = first;
    let mut count = 1;

    loop {
        match write_chunks(&mut output, &chunks[..count]) {
            Ok(()) => {}
            // Dropping the stream passes the closed pipe on to the command.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            Err(error) => return Err(SessionError::Output(error)),
        }

        // Free quinn's buffers before waiting for more.
        chunks[..count].fill(Bytes::new());

        let received = runtime.block_on(stream.read_chunks(&mut chunks));
        match received.map_err(Error::from)? {
            Some(received) => count = received,
            None => return Ok(()),
        }
    }
}

/// Writes all of `chunks` in as few system calls as possible, and flushes.
fn write_chunks(output: &mut dyn Write, chunks: &[Bytes]) -> io::Result<()> {
    let mut slices: Vec<_> = chunks.iter().map(|chunk| IoSlice::new(chunk)).collect();
    let mut rest = &mut slices[..];

    // Skip empty chunks at the start, so that a write of no bytes always means a failure.
    IoSlice::advance_slices(&mut rest, 0);
    while !rest.is_empty() {
        match output.write_vectored(rest) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => IoSlice::advance_slices(&mut rest, count),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }

    output.flush()
}

/// Runs `work` on a new thread.
///
/// The runtime's pool is not used, because its shutdown would wait for a read of the keyboard.
async fn on_own_thread(
    work: impl FnOnce(Handle) -> Result<(), SessionError> + Send + 'static,
) -> Result<(), SessionError> {
    let runtime = Handle::current();
    let (sender, receiver) = oneshot::channel();
    thread::Builder::new()
        .spawn(move || sender.send(work(runtime)))
        .map_err(SessionError::Output)?;

    match receiver.await {
        Ok(result) => result,
        Err(panicked) => Err(SessionError::Output(io::Error::other(panicked))),
    }
}

const INPUT_BUFFER: usize = 64 << 10;
const MAX_CHUNKS_PER_WRITE: usize = 128;
