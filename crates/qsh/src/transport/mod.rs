//! The handshake over QUIC, for any protocol that wants both ends proven first.
//!
//! A server implements [`Service`] and runs a [`Listener`]. A client calls [`dial`]
//! and then [`Channel::prove_host`].

mod admission;
mod channel;
mod dial;
mod endpoint;
mod listener;
mod tls;

pub use admission::Limits;
pub use channel::{Channel, Close, Error};
pub(crate) use channel::{close_and_flush, read_frame, write_frame};
pub use dial::{DialError, Family, dial, resolve};
pub use listener::{Event, Listener, Login, Service};

/// The name under which two ends agree, in TLS (ALPN), on what follows the handshake.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Protocol(pub &'static str);
