//! Where the agent listens on Windows: a named pipe, as OpenSSH's agent does there.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::windows::named_pipe::{NamedPipeServer, ServerOptions};
use tokio::runtime::{self, Runtime};

use crate::Home;

/// Pipes share one namespace, so the folder lends its unique name.
pub(super) fn address(folder: &Home) -> PathBuf {
    Path::new(r"\\.\pipe\").join(folder.path().file_name().unwrap())
}

pub(super) fn connect(address: &Path) -> io::Result<File> {
    File::options().read(true).write(true).open(address)
}

pub(super) struct Listener {
    address: PathBuf,
    /// Each instance of a pipe serves one client. This one is for the next.
    waiting: NamedPipeServer,
    runtime: Runtime,
}

impl Listener {
    pub(super) fn bind(address: &Path) -> Self {
        let runtime = runtime::Builder::new_current_thread()
            .enable_io()
            .build()
            .unwrap();

        Self {
            address: address.to_owned(),
            waiting: create_instance(address, &runtime),
            runtime,
        }
    }

    pub(super) fn accept(&mut self) -> io::Result<Stream<'_>> {
        let connected = self.runtime.block_on(self.waiting.connect());

        let next = create_instance(&self.address, &self.runtime);
        let pipe = std::mem::replace(&mut self.waiting, next);
        connected?;
        Ok(Stream {
            pipe,
            runtime: &self.runtime,
        })
    }
}

fn create_instance(address: &Path, runtime: &Runtime) -> NamedPipeServer {
    let _context = runtime.enter();
    ServerOptions::new().create(address).unwrap()
}

/// One client's connection, with blocking reads and writes.
pub(super) struct Stream<'a> {
    pipe: NamedPipeServer,
    runtime: &'a Runtime,
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.runtime.block_on(self.pipe.read(buffer))
    }
}

impl Write for Stream<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.runtime.block_on(self.pipe.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.runtime.block_on(self.pipe.flush())
    }
}
