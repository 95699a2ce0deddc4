use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use knownhosts::Host;
use tokio::io::Interest;
use tokio::net::UdpSocket;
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

/// Why no connection came about.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DialError {
    /// The name gave no address.
    #[error("cannot resolve the name: {0}")]
    Resolve(io::Error),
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
    let lookup = timeout(
        RESOLVE_TIMEOUT,
        tokio::net::lookup_host((host.name(), host.port())),
    );
    let found = lookup
        .await
        .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
    let mut addresses: Vec<_> = (found.map_err(DialError::Resolve)?)
        .filter(|address| {
            family
                != if address.is_ipv4() {
                    Family::V6
                } else {
                    Family::V4
                }
        })
        .collect();
    // A server binds 127.0.0.1 by default, so `localhost` need not wait for ::1 to fail.
    addresses.sort_by_key(|address| !matches!(address.ip(), IpAddr::V4(ip) if ip.is_loopback()));
    addresses.dedup();
    if addresses.is_empty() {
        return Err(DialError::Resolve(io::Error::other(
            "it has no address of that family",
        )));
    }
    Ok(addresses)
}

/// Connects to whichever address answers first, starting on them a moment apart.
///
/// Gives up after six seconds. Nobody is proven yet: [`Channel::prove_host`] comes next.
pub async fn dial(addresses: &[SocketAddr], protocol: Protocol) -> Result<Channel, DialError> {
    let deadline = Instant::now() + DIAL_TIMEOUT;
    let count = u32::try_from(addresses.len()).unwrap_or(u32::MAX).max(1);
    let stagger = STAGGER.min(DIAL_TIMEOUT / 2 / count);
    let mut attempts = JoinSet::new();
    for (place, &address) in (0..).zip(addresses) {
        attempts.spawn(async move {
            if place > 0 {
                sleep(stagger * place).await;
            }
            tokio::select! {
                connected = connect(address, protocol) => connected,
                Ok(error) = probe(address) => Err(error),
            }
        });
    }
    let mut failure = None;
    loop {
        match timeout_at(deadline, attempts.join_next()).await {
            Ok(Some(Ok(Ok(channel)))) => return Ok(channel),
            // What a server said matters more than the addresses that had none.
            Ok(Some(_)) if matches!(failure, Some(DialError::Transport(_))) => {}
            Ok(Some(result)) => failure = result.ok().and_then(Result::err),
            Err(_) if !matches!(failure, Some(DialError::Transport(_))) => {
                return Err(DialError::NoAnswer);
            }
            Ok(None) | Err(_) => return Err(failure.unwrap_or(DialError::NoAnswer)),
        }
    }
}

async fn connect(address: SocketAddr, protocol: Protocol) -> Result<Channel, DialError> {
    let endpoint = endpoint::client(address, protocol)?;
    let connecting = endpoint.connect(address, "qsh");
    let connection = connecting
        .map_err(io::Error::other)?
        .await
        .map_err(Error::from)?;
    let (send, receive) = connection.open_bi().await.map_err(Error::from)?;
    Ok(Channel {
        connection,
        send,
        receive,
        bound: endpoint.local_addr()?,
    })
}

/// Returns if the network says that nothing is there, which QUIC alone would wait out.
async fn probe(address: SocketAddr) -> io::Result<DialError> {
    sleep(PROBE_AFTER).await;
    let socket = UdpSocket::bind(endpoint::any_address_for(address)).await?;
    if let Err(unreachable) = socket.connect(address).await {
        return Ok(unreachable.into());
    }
    // A QUIC server drops so short a datagram without a word.
    socket.send(&[0]).await?;
    socket.ready(Interest::ERROR).await?;
    match socket.take_error()? {
        Some(error) if error.kind() == io::ErrorKind::ConnectionRefused => Ok(DialError::Refused),
        _ => Err(io::ErrorKind::Other.into()),
    }
}

const RESOLVE_TIMEOUT: Duration = Duration::from_secs(3);
const DIAL_TIMEOUT: Duration = Duration::from_secs(6);
const STAGGER: Duration = Duration::from_millis(250);
const PROBE_AFTER: Duration = Duration::from_secs(1);
