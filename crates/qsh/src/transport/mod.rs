//! The handshake over QUIC, for any protocol that wants both ends proven first.
//!
//! A server implements [`Service`], or [`AsyncService`] if it must await a database, and runs a
//! [`Listener`]. A client calls [`dial`], then [`Channel::prove_host`], and then
//! [`Channel::offer`] for each key that it tries.

mod admission;
mod any_server;
mod channel;
mod dial;
mod endpoint;
mod error;
mod gate;
mod listener;
mod service;
mod tls;

pub use admission::Limits;
#[doc(hidden)]
pub use any_server::AcceptAnyServer;
pub use channel::Channel;
pub(crate) use channel::{close_and_flush, read_frame, write_frame};
pub use dial::{DialError, Family, dial, resolve};
pub use error::{Close, Error};
pub use listener::Listener;
pub use service::{AsyncService, Event, Login, Service};

/// The name of the protocol that follows the handshake.
///
/// The two ends agree on it in TLS, through ALPN (RFC 7301).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Protocol(pub &'static str);
