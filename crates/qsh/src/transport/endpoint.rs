//! Sockets, and the QUIC settings of both ends.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use quinn::{ClientConfig, Connection, Endpoint, EndpointConfig, MtuDiscoveryConfig, ServerConfig};
use quinn::{TokioRuntime, TransportConfig, VarInt};
use quinn_proto::{ConnectionIdGenerator, RandomConnectionIdGenerator};
use rustix::net::sockopt;

use super::{Protocol, tls};

pub(super) fn server(address: SocketAddr, protocol: Protocol) -> io::Result<Endpoint> {
    // The client opens one stream, which carries the handshake and then the control messages.
    let mut transport = transport_config();
    transport.max_concurrent_bidi_streams(1_u8.into());

    let mut config = ServerConfig::with_crypto(tls::server(protocol)?);
    config
        .transport_config(Arc::new(transport))
        // A `from=` option is checked only at login, so the peer must keep its address.
        .migration(false)
        // These bound the memory of connections that the listener has not yet accepted.
        .max_incoming(4096)
        .incoming_buffer_size(16 << 10)
        .incoming_buffer_size_total(8 << 20);

    bind(address, Some(config))
}

pub(super) fn client(server: SocketAddr, protocol: Protocol) -> io::Result<Endpoint> {
    let mut config = ClientConfig::new(tls::client(protocol)?);
    config.transport_config(Arc::new(transport_config()));

    let mut endpoint = bind(any_address_for(server), None)?;
    endpoint.set_default_client_config(config);
    Ok(endpoint)
}

/// The wildcard address of `peer`'s family, with a port for the system to pick.
pub(super) fn any_address_for(peer: SocketAddr) -> SocketAddr {
    match peer {
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    }
}

/// Lifts the limits on an unproven peer, and lets it open two one-way streams.
pub(super) fn lift_limits(connection: &Connection) {
    // This is more than both streams together, so that a stalled one never holds up the others.
    connection.set_receive_window(VarInt::from_u32(3 * STREAM_WINDOW));
    connection.set_max_concurrent_uni_streams(2_u8.into());
}

fn bind(address: SocketAddr, server: Option<ServerConfig>) -> io::Result<Endpoint> {
    let socket = UdpSocket::bind(address)?;
    // Only speed depends on these, and the system may cap or refuse them.
    let _ = sockopt::set_socket_recv_buffer_size(&socket, SOCKET_BUFFER);
    let _ = sockopt::set_socket_send_buffer_size(&socket, SOCKET_BUFFER);

    let mut config = EndpointConfig::default();
    config
        .max_udp_payload_size(MAX_DATAGRAM)
        .map_err(io::Error::other)?;
    config.cid_generator(connection_ids);

    Endpoint::new(config, server, socket, Arc::new(TokioRuntime))
}

/// Makes connection IDs of 64 random bits.
///
/// quinn's default IDs have 24 random bits, and it does not check the one in a Retry against
/// those in use. A client that is given another's ID is never answered.
fn connection_ids() -> Box<dyn ConnectionIdGenerator> {
    Box::new(RandomConnectionIdGenerator::new(8))
}

/// The settings with which both ends start, while the peer is unproven.
fn transport_config() -> TransportConfig {
    let mut discovery = MtuDiscoveryConfig::default();
    discovery.upper_bound(MAX_DATAGRAM);

    let mut config = TransportConfig::default();
    config
        .max_concurrent_bidi_streams(0_u8.into())
        .max_concurrent_uni_streams(0_u8.into())
        .datagram_receive_buffer_size(None)
        .receive_window(UNPROVEN_WINDOW.into())
        .stream_receive_window(STREAM_WINDOW.into())
        .send_window(STREAM_WINDOW.into())
        .initial_rtt(Duration::from_millis(100))
        .mtu_discovery_config(Some(discovery))
        .keep_alive_interval(Some(KEEP_ALIVE_INTERVAL))
        .max_idle_timeout(Some(VarInt::from_u32(IDLE_TIMEOUT_MILLIS).into()));
    config
}

const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(4);
const IDLE_TIMEOUT_MILLIS: u32 = 20_000;

/// How many bytes a peer can make us buffer before it is proven.
const UNPROVEN_WINDOW: u32 = 32 << 10;
const STREAM_WINDOW: u32 = 4 << 20;
const SOCKET_BUFFER: usize = 4 << 20;

/// The largest datagram, used only once the path has been shown to carry it. quinn sends ten
/// datagrams in one system call, and they must fit in 64 KiB together.
const MAX_DATAGRAM: u16 = 6500;

#[cfg(test)]
mod tests {
    #[test]
    fn a_crowded_server_never_gives_one_connection_id_twice() {
        let mut ids = super::connection_ids();
        let given: std::collections::HashSet<_> = (0..50_000).map(|_| ids.generate_cid()).collect();
        assert_eq!(given.len(), 50_000);
    }
}
