use std::io::{self, IoSlice, Read, Write};
use std::os::fd::{AsFd, OwnedFd};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

/// Unbuffered, blocking access to a descriptor, even one that its other users made non-blocking.
///
/// rsync, for one, hands its remote shell a non-blocking stdout.
#[derive(Debug)]
pub struct Stream<F>(pub F);

impl Stream<OwnedFd> {
    /// Takes over stdout, so that its reader sees the end as soon as this is dropped.
    pub fn take_stdout() -> io::Result<Self> {
        let taken = io::stdout().as_fd().try_clone_to_owned()?;
        rustix::stdio::dup2_stdout(std::fs::File::options().write(true).open("/dev/null")?)?;
        Ok(Self(taken))
    }
}

impl<F: AsFd> Stream<F> {
    fn patiently(
        &self,
        ready: PollFlags,
        mut operation: impl FnMut(&F) -> Result<usize, Errno>,
    ) -> io::Result<usize> {
        loop {
            match operation(&self.0) {
                Err(Errno::AGAIN) => _ = poll(&mut [PollFd::new(&self.0, ready)], None),
                Err(Errno::INTR) => {}
                outcome => return Ok(outcome?),
            }
        }
    }
}

impl<F: AsFd> Read for Stream<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.patiently(PollFlags::IN, |fd| rustix::io::read(fd, &mut *buffer))
    }
}

impl<F: AsFd> Write for Stream<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.patiently(PollFlags::OUT, |fd| rustix::io::write(fd, bytes))
    }

    fn write_vectored(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.patiently(PollFlags::OUT, |fd| rustix::io::writev(fd, slices))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
