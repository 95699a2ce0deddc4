//! ssh's `ProxyCommand`, which keeps a restart of a peer's SSH server from failing a login.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use knownhosts::Host;
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};

use crate::Error;

/// Connects to an SSH server, and passes the socket over `ssh`, as `ProxyUseFdpass` expects.
///
/// For ten seconds it tries again if the connection is refused, or closed before the greeting.
pub fn hand_over(server: &Host, ssh: impl AsFd) -> Result<(), Error> {
    let started = Instant::now();
    let stream = loop {
        match connect(server) {
            Err(error) if is_restarting(&error) && started.elapsed() < PATIENCE => {
                std::thread::sleep(Duration::from_millis(50))
            }
            outcome => {
                break outcome.map_err(|error| {
                    Error::other(format_args!("cannot connect to {server}: {error}"))
                })?;
            }
        }
    };
    let (mut space, descriptors) = (
        [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))],
        [stream.as_fd()],
    );
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));
    let sent = sendmsg(ssh, &[IoSlice::new(&[0])], &mut control, SendFlags::empty());
    sent.map(drop)
        .map_err(|error| Error::other(format_args!("cannot pass the connection to ssh: {error}")))
}

fn connect(server: &Host) -> io::Result<TcpStream> {
    let mut outcome = Err(io::ErrorKind::NotFound.into());
    for address in (server.name(), server.port()).to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, PATIENCE));
    }
    let stream = outcome?;
    stream.set_read_timeout(Some(Duration::from_secs(2)))?;
    match stream.peek(&mut [0]) {
        Ok(0) => Err(io::ErrorKind::ConnectionReset.into()),
        // A server that waits for the client to speak first is left to ssh.
        Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
        _ => stream.set_read_timeout(None).map(|()| stream),
    }
}

fn is_restarting(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::ConnectionRefused | io::ErrorKind::ConnectionReset
    )
}

const PATIENCE: Duration = Duration::from_secs(10);
