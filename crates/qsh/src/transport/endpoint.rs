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
    let mut transport = transport();
    transport.max_concurrent_bidi_streams(1_u8.into());
    let mut config = ServerConfig::with_crypto(tls::server(protocol)?);
    config
        .transport_config(Arc::new(transport))
        // `from=` is checked once, so the address that passed it must stay the address.
        .migration(false)
        .max_incoming(4096)
        .incoming_buffer_size(16 << 10)
        .incoming_buffer_size_total(8 << 20);
    endpoint(address, Some(config))
}

pub(super) fn client(server: SocketAddr, protocol: Protocol) -> io::Result<Endpoint> {
    let mut config = ClientConfig::new(tls::client(protocol)?);
    config.transport_config(Arc::new(transport()));
    let mut endpoint = endpoint(any_address_for(server), None)?;
    endpoint.set_default_client_config(config);
    Ok(endpoint)
}

pub(super) fn any_address_for(peer: SocketAddr) -> SocketAddr {
    match peer {
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    }
}

/// Lifts the limits that hold a stranger, and lets the peer open two one-way streams.
pub(super) fn widen(connection: &Connection) {
    // More than both streams together, so that a stalled one never holds up the others.
    connection.set_receive_window(VarInt::from_u32(3 * STREAM_WINDOW));
    connection.set_max_concurrent_uni_streams(2_u8.into());
}

fn endpoint(address: SocketAddr, server: Option<ServerConfig>) -> io::Result<Endpoint> {
    let socket = UdpSocket::bind(address)?;
    // Only speed depends on these, and the system may cap or refuse them.
    _ = sockopt::set_socket_recv_buffer_size(&socket, SOCKET_BUFFER);
    _ = sockopt::set_socket_send_buffer_size(&socket, SOCKET_BUFFER);
    let mut config = EndpointConfig::default();
    config
        .max_udp_payload_size(MAX_DATAGRAM)
        .map_err(io::Error::other)?;
    config.cid_generator(connection_ids);
    Endpoint::new(config, server, socket, Arc::new(TokioRuntime))
}

/// quinn's default IDs have 24 random bits, and it does not check the one in a Retry against
/// those in use. A client that is given another's ID is never answered.
fn connection_ids() -> Box<dyn ConnectionIdGenerator> {
    Box::new(RandomConnectionIdGenerator::new(8))
}

fn transport() -> TransportConfig {
    let mut discovery = MtuDiscoveryConfig::default();
    discovery.upper_bound(MAX_DATAGRAM);
    let mut config = TransportConfig::default();
    config
        .max_concurrent_bidi_streams(0_u8.into())
        .max_concurrent_uni_streams(0_u8.into())
        .datagram_receive_buffer_size(None)
        .receive_window(STRANGER_WINDOW.into())
        .stream_receive_window(STREAM_WINDOW.into())
        .send_window(STREAM_WINDOW.into())
        .initial_rtt(Duration::from_millis(100))
        .mtu_discovery_config(Some(discovery))
        .keep_alive_interval(Some(Duration::from_secs(4)))
        .max_idle_timeout(Some(VarInt::from_u32(20_000).into()));
    config
}

/// What a peer can make us buffer before it is proven.
const STRANGER_WINDOW: u32 = 32 << 10;
const STREAM_WINDOW: u32 = 4 << 20;
const SOCKET_BUFFER: usize = 4 << 20;
/// Used only where the path proves to carry it. quinn sends ten datagrams in one
/// system call, and they must fit in 64 KiB together.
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
