//! Who is at the other end of a Unix socket. Both ends check.

use std::io;
use std::os::unix::net::UnixStream;

#[derive(Clone, Copy, Debug)]
pub(super) struct Peer {
    pub(super) uid: u32,
    pub(super) pid: i32,
}

impl Peer {
    /// The peer, if it runs as this user.
    pub(super) fn of(stream: &UnixStream) -> io::Result<Self> {
        let peer = credentials(stream)?;
        if peer.uid != rustix::process::geteuid().as_raw() {
            return Err(io::Error::other(format!(
                "the other end belongs to another user (uid {})",
                peer.uid
            )));
        }
        Ok(peer)
    }
}

/// A process's login session. Where there is none, as in a container, all share one number.
pub(super) fn session(process: impl std::fmt::Display) -> Option<u32> {
    std::fs::read_to_string(format!("/proc/{process}/sessionid"))
        .ok()?
        .trim()
        .parse()
        .ok()
}

#[cfg(target_os = "linux")]
fn credentials(stream: &UnixStream) -> io::Result<Peer> {
    let found = nix::sys::socket::getsockopt(stream, nix::sys::socket::sockopt::PeerCredentials)?;
    Ok(Peer {
        uid: found.uid(),
        pid: found.pid(),
    })
}

#[cfg(not(target_os = "linux"))]
fn credentials(stream: &UnixStream) -> io::Result<Peer> {
    let pid = nix::sys::socket::getsockopt(stream, nix::sys::socket::sockopt::LocalPeerPid)?;
    Ok(Peer {
        uid: nix::unistd::getpeereid(stream)?.0.as_raw(),
        pid,
    })
}
