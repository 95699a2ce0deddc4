//! Connects to a peer on behalf of ssh, as its `ProxyCommand`.
//!
//! A peer restarts its SSH server when it rotates its ingress key. ssh would fail if it connected
//! at that moment, so we connect for it, and try again.

use std::io::{self, ErrorKind, IoSlice};
use std::mem::MaybeUninit;
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use knownhosts::Host;
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};

use crate::Error;

/// Connects to `server`, and passes the connection over the Unix socket `ssh`.
///
/// This is what ssh expects of a `ProxyCommand` under `ProxyUseFdpass`. If the server refuses the
/// connection or closes it before its greeting, this tries again for up to ten seconds.
pub fn hand_over(server: &Host, ssh: impl AsFd) -> Result<(), Error> {
    let stream =
        connect_with_retry(server).map_err(|error| Error::Connect(server.clone(), error))?;
    send_descriptor(ssh, &stream).map_err(Error::HandOver)
}

fn connect_with_retry(server: &Host) -> io::Result<TcpStream> {
    let started = Instant::now();
    loop {
        match connect(server).and_then(await_greeting) {
            Err(error) if may_be_restarting(&error) && started.elapsed() < RETRY_TIMEOUT => {
                std::thread::sleep(RETRY_DELAY);
            }
            result => return result,
        }
    }
}

/// Tries each of the server's addresses. If none works, the error is that of the last.
fn connect(server: &Host) -> io::Result<TcpStream> {
    let mut last_error = io::Error::from(ErrorKind::NotFound);

    for address in (server.name(), server.port()).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, CONNECT_TIMEOUT) {
            Ok(stream) => return Ok(stream),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

/// Waits for the first byte of the server's greeting (RFC 4253, section 4.2), and leaves it unread.
///
/// A server that is shutting down can still take a connection, and then close it.
fn await_greeting(stream: TcpStream) -> io::Result<TcpStream> {
    stream.set_read_timeout(Some(GREETING_TIMEOUT))?;
    match stream.peek(&mut [0]) {
        Ok(0) => return Err(ErrorKind::ConnectionReset.into()),
        Ok(_) => {}
        // Some servers wait for the client to speak first. Leave those to ssh.
        Err(error) if error.kind() == ErrorKind::WouldBlock => {}
        Err(error) => return Err(error),
    }

    stream.set_read_timeout(None)?;
    Ok(stream)
}

fn may_be_restarting(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset
    )
}

/// Sends one byte with the descriptor, as `mm_receive_fd` in OpenSSH's monitor_fdpass.c expects.
fn send_descriptor(ssh: impl AsFd, stream: &TcpStream) -> io::Result<()> {
    let descriptors = [stream.as_fd()];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));

    sendmsg(ssh, &[IoSlice::new(&[0])], &mut control, SendFlags::empty())?;
    Ok(())
}

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const GREETING_TIMEOUT: Duration = Duration::from_secs(2);
const RETRY_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_DELAY: Duration = Duration::from_millis(50);
