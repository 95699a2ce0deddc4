//! Finds out who is at the other end of a Unix socket. The client and the daemon both check.

use std::fmt::Display;
use std::os::unix::net::UnixStream;
use std::{fs, io};

use nix::sys::socket::{getsockopt, sockopt};

/// The process at the other end, as the kernel reports it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peer {
    pub(super) uid: u32,
    pub(super) pid: i32,
}

impl Peer {
    /// Identifies the peer, and refuses one that runs as another user.
    pub(super) fn authenticate(stream: &UnixStream) -> io::Result<Self> {
        let peer = Self::of(stream)?;
        if peer.uid != rustix::process::geteuid().as_raw() {
            return Err(io::Error::other(format!(
                "the other end belongs to another user (uid {})",
                peer.uid
            )));
        }
        Ok(peer)
    }

    #[cfg(target_os = "linux")]
    fn of(stream: &UnixStream) -> io::Result<Self> {
        let credentials = getsockopt(stream, sockopt::PeerCredentials)?;
        Ok(Self {
            uid: credentials.uid(),
            pid: credentials.pid(),
        })
    }

    #[cfg(not(target_os = "linux"))]
    fn of(stream: &UnixStream) -> io::Result<Self> {
        let pid = getsockopt(stream, sockopt::LocalPeerPid)?;
        let (uid, _gid) = nix::unistd::getpeereid(stream)?;
        Ok(Self {
            uid: uid.as_raw(),
            pid,
        })
    }
}

/// The login session of a process, which is given by its id or as `self`.
///
/// Processes that are in no session, as in a container, all share one number. Returns `None` if
/// the process has gone, or if the system does not track sessions.
pub(super) fn login_session(process: impl Display) -> Option<u32> {
    let text = fs::read_to_string(format!("/proc/{process}/sessionid")).ok()?;
    text.trim().parse().ok()
}
