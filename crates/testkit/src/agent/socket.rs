//! Where the agent listens on Unix: a socket in its own folder.

use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use crate::Home;

pub(super) fn address(folder: &Home) -> PathBuf {
    folder.join("agent")
}

pub(super) fn connect(address: &Path) -> io::Result<UnixStream> {
    UnixStream::connect(address)
}

pub(super) struct Listener(UnixListener);

impl Listener {
    pub(super) fn bind(address: &Path) -> Self {
        Self(UnixListener::bind(address).unwrap())
    }

    pub(super) fn accept(&mut self) -> io::Result<UnixStream> {
        let (stream, _) = self.0.accept()?;
        Ok(stream)
    }
}
