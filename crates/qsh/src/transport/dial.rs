//! The client's way to a connection: resolving a name, and trying its addresses side by side.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use knownhosts::Host;
use tokio::io::Interest;
use tokio::net::{UdpSocket, lookup_host};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{Channel, Error, Protocol, endpoint};

/// Which addresses of a name to use.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub enum Family {
    /// All.
    #[default]
    Any,
    /// Only IPv4.
    V4,
    /// Only IPv6.
    V6,
}

impl Family {
    fn includes(self, address: &SocketAddr) -> bool {
        match self {
            Self::Any => true,
            Self::V4 => address.is_ipv4(),
            Self::V6 => address.is_ipv6(),
        }
    }
}

/// Why no connection could be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DialError {
    /// The name gave no address.
    #[error("cannot resolve the name: {0}")]
    Resolve(#[source] io::Error),
    /// No address answered in time.
    #[error("nothing answers; is the server running, and is its UDP port open?")]
    NoAnswer,
    /// The host says that the port is closed.
    #[error("nothing answers: no server listens on that UDP port")]
    Refused,
    /// This machine could not send.
    #[error(transparent)]
    Socket(#[from] io::Error),
    /// Something answered, but QUIC or TLS failed.
    #[error(transparent)]
    Transport(#[from] Error),
}

/// The addresses of a host, in the order to try them. Gives up after three seconds.
pub async fn resolve(host: &Host, family: Family) -> Result<Vec<SocketAddr>, DialError> {
    let lookup = lookup_host((host.name(), host.port()));
    let resolved = match timeout(RESOLVE_TIMEOUT, lookup).await {
        Ok(result) => result.map_err(DialError::Resolve)?,
        Err(_) => return Err(DialError::Resolve(io::ErrorKind::TimedOut.into())),
    };

    let mut addresses: Vec<_> = resolved
        .filter(|address| family.includes(address))
        .collect();
    if addresses.is_empty() {
        let error = io::Error::other("it has no address of that family");
        return Err(DialError::Resolve(error));
    }

    // A server binds 127.0.0.1 by default, so that goes first: `localhost` then does not have to
    // wait for ::1 to fail.
    addresses.sort_by_key(|address| !is_ipv4_loopback(address));
    addresses.dedup();
    Ok(addresses)
}

fn is_ipv4_loopback(address: &SocketAddr) -> bool {
    matches!(address.ip(), IpAddr::V4(ip) if ip.is_loopback())
}

/// Connects to whichever address answers first, starting on them a moment apart.
///
/// Gives up after six seconds. Nobody is proven yet: [`Channel::prove_host`] comes next.
pub async fn dial(addresses: &[SocketAddr], protocol: Protocol) -> Result<Channel, DialError> {
    let deadline = Instant::now() + DIAL_TIMEOUT;
    let mut attempts = start_attempts(addresses, protocol);

    // An error from a server that answered says more than one from an address where none did, so
    // the first such error is kept whatever happens later.
    let mut server_error = None;
    let mut last_error = DialError::NoAnswer;

    loop {
        let Ok(finished) = timeout_at(deadline, attempts.join_next()).await else {
            return Err(server_error.unwrap_or(DialError::NoAnswer));
        };

        match finished {
            Some(Ok(Ok(channel))) => return Ok(channel),
            Some(Ok(Err(error @ DialError::Transport(_)))) => {
                server_error.get_or_insert(error);
            }
            Some(Ok(Err(error))) => last_error = error,
            // The attempt panicked or was cancelled, so it learned nothing about its address.
            Some(Err(_)) => last_error = DialError::NoAnswer,
            None => return Err(server_error.unwrap_or(last_error)),
        }
    }
}

/// Starts a task for each address, staggered as in Happy Eyeballs (RFC 8305, section 5).
fn start_attempts(
    addresses: &[SocketAddr],
    protocol: Protocol,
) -> JoinSet<Result<Channel, DialError>> {
    // However many addresses there are, the last one still gets half of the time.
    let count = u32::try_from(addresses.len()).unwrap_or(u32::MAX).max(1);
    let stagger = MAX_STAGGER.min(DIAL_TIMEOUT / 2 / count);

    let mut attempts = JoinSet::new();
    for (position, &address) in (0..).zip(addresses) {
        attempts.spawn(async move {
            // Even a sleep of no length would wait for the timer's next tick.
            if position > 0 {
                sleep(stagger * position).await;
            }

            tokio::select! {
                connected = connect(address, protocol) => connected,
                // A probe that fails proves nothing, so the connection attempt goes on alone.
                Ok(error) = probe(address) => Err(error),
            }
        });
    }
    attempts
}

async fn connect(address: SocketAddr, protocol: Protocol) -> Result<Channel, DialError> {
    let endpoint = endpoint::client(address, protocol)?;
    let connecting = endpoint
        .connect(address, UNUSED_SERVER_NAME)
        .map_err(io::Error::other)?;

    let connection = connecting.await.map_err(Error::from)?;
    let (send, receive) = connection.open_bi().await.map_err(Error::from)?;
    Ok(Channel {
        connection,
        send,
        receive,
        bound: endpoint.local_addr()?,
    })
}

/// Completes with the reason if the network reports that `address` cannot be reached.
///
/// quinn does not see such reports, and would wait for the whole timeout. A connected UDP socket
/// does see them.
async fn probe(address: SocketAddr) -> io::Result<DialError> {
    sleep(PROBE_AFTER).await;

    let socket = UdpSocket::bind(endpoint::any_address_for(address)).await?;
    if let Err(unreachable) = socket.connect(address).await {
        return Ok(DialError::Socket(unreachable));
    }

    // A QUIC server silently drops so short a datagram. A closed port answers with an ICMP error.
    socket.send(&[0]).await?;
    socket.ready(Interest::ERROR).await?;
    match socket.take_error()? {
        Some(error) if error.kind() == io::ErrorKind::ConnectionRefused => Ok(DialError::Refused),
        _ => Err(io::ErrorKind::Other.into()),
    }
}

const RESOLVE_TIMEOUT: Duration = Duration::from_secs(3);
const DIAL_TIMEOUT: Duration = Duration::from_secs(6);
const MAX_STAGGER: Duration = Duration::from_millis(250);
const PROBE_AFTER: Duration = Duration::from_secs(1);

/// rustls requires a server name, but this one is neither sent nor checked.
const UNUSED_SERVER_NAME: &str = "qsh";
