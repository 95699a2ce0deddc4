//! The process that holds unlocked values, and its protocol.
//!
//! A connection carries one unframed JSON request, `{command, payload}`, and one reply.

mod client;
mod peer;
mod protocol;
mod server;
mod socket;
mod table;

pub use client::{Pruned, prune};
pub use protocol::Held;
pub use server::{Timing, serve};
pub(crate) use socket::Socket;
pub use table::{Clock, Table};
