//! Blocking reads and writes on standard streams that may be in non-blocking mode.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, OwnedFd};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

/// Unbuffered, blocking access to a file descriptor, even if it is in non-blocking mode.
///
/// That mode is shared with every process that has the descriptor, so it is not ours to change.
/// rsync, for example, gives its remote shell a non-blocking stdout.
#[derive(Debug)]
pub struct Stream<F>(pub F);

impl Stream<OwnedFd> {
    /// Takes over stdout, so that its reader sees the end of the file as soon as this is dropped.
    ///
    /// Anything else that the process writes to stdout afterwards goes to `/dev/null`.
    pub fn take_stdout() -> io::Result<Self> {
        let stdout = io::stdout().as_fd().try_clone_to_owned()?;
        let null = File::options().write(true).open("/dev/null")?;
        rustix::stdio::dup2_stdout(null)?;
        Ok(Self(stdout))
    }
}

impl<F: AsFd> Stream<F> {
    /// Runs `operation`, and each time that it would block, waits for `readiness` and tries again.
    fn retry(
        &self,
        readiness: PollFlags,
        mut operation: impl FnMut(&F) -> Result<usize, Errno>,
    ) -> io::Result<usize> {
        loop {
            match operation(&self.0) {
                Ok(count) => return Ok(count),
                Err(Errno::AGAIN) => {
                    // If the wait is cut short, the next attempt shows whether anything is wrong.
                    let _ = poll(&mut [PollFd::new(&self.0, readiness)], None);
                }
                Err(Errno::INTR) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
    }
}

impl<F: AsFd> Read for Stream<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(PollFlags::IN, |fd| rustix::io::read(fd, &mut *buffer))
    }
}

impl<F: AsFd> Write for Stream<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, |fd| rustix::io::write(fd, bytes))
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, |fd| rustix::io::writev(fd, slices))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
