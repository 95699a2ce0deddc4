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
    /// Read to its end, unless the command ends first.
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

pub(super) async fn send(
    mut input: Box<dyn Read + Send>,
    mut stream: SendStream,
) -> Result<(), SessionError> {
    on_thread(move |runtime| {
        let mut buffer = vec![0; 64 << 10];
        loop {
            match input.read(&mut buffer) {
                Ok(0) => return Ok(()),
                // The command may stop reading before its input ends.
                Ok(count)
                    if runtime
                        .block_on(stream.write_all(&buffer[..count]))
                        .is_err() =>
                {
                    return Ok(());
                }
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    // Dropping the stream would tell the command that it had it all.
                    _ = stream.reset(0_u8.into());
                    return Err(SessionError::Input(error));
                }
            }
        }
    })
    .await
}

pub(super) async fn receive(
    mut stream: RecvStream,
    mut output: Box<dyn Write + Send>,
) -> Result<(), SessionError> {
    // Most outputs are empty, and need no thread.
    let Some(first) = stream
        .read_chunk(usize::MAX, true)
        .await
        .map_err(Error::from)?
    else {
        return Ok(());
    };
    on_thread(move |runtime| {
        let mut chunks = vec![Bytes::new(); 128];
        chunks[0] = first.bytes;
        let mut filled = Some(1);
        while let Some(count) = filled {
            match write_all(&mut output, &chunks[..count]) {
                // Dropping the stream passes the closed pipe on to the command.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
                written => written.map_err(SessionError::Output)?,
            }
            chunks[..count].fill(Bytes::new());
            filled = runtime
                .block_on(stream.read_chunks(&mut chunks))
                .map_err(Error::from)?;
        }
        Ok(())
    })
    .await
}

fn write_all(output: &mut dyn Write, chunks: &[Bytes]) -> io::Result<()> {
    let mut slices: Vec<_> = chunks.iter().map(|chunk| IoSlice::new(chunk)).collect();
    let mut rest = &mut slices[..];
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

/// Not the runtime's own pool, whose shutdown would wait for a read of the keyboard.
async fn on_thread(
    work: impl FnOnce(Handle) -> Result<(), SessionError> + Send + 'static,
) -> Result<(), SessionError> {
    let (runtime, (sender, result)) = (Handle::current(), oneshot::channel());
    thread::Builder::new()
        .spawn(move || sender.send(work(runtime)))
        .map_err(SessionError::Output)?;
    result
        .await
        .map_err(|stopped| SessionError::Output(io::Error::other(stopped)))?
}
