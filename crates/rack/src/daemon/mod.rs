//! The process that holds unlocked values in memory, and the client that talks to it.
//!
//! There is one daemon for each owner, home folder and login session. It listens on a Unix socket.
//! A connection carries one JSON request, `{command, payload}`, and one reply, with no framing.
//!
//! [`serve`] runs the daemon. [`Table`] is its logic, with no socket and no clock of its own.

mod client;
mod connection;
mod peer;
mod process;
mod protocol;
mod prune;
mod server;
mod socket;
mod table;
mod workers;

pub(crate) use client::Client;
pub use protocol::Held;
pub use prune::{Pruned, prune};
pub use server::{Timing, serve};
pub use table::{Clock, Table};
