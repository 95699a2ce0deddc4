//! The client: checks the host against known_hosts, tries the user's keys, and runs a command.
//!
//! Fill in a [`Config`] and call [`connect`]. Then [`Client::start`] starts a command, and
//! [`Session::run`] carries its input and output until it ends.

mod config;
mod error;
mod host;
mod keys;
mod login;
mod session;
mod streams;

pub use config::{Config, Level, Notify};
pub use error::{ConnectError, HostRefusal};
pub use login::connect;
pub use session::{Client, Session, SessionError};
pub use streams::Streams;
