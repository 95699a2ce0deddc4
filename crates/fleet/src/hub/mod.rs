//! The hub, which collects the hosts' public keys and passes them on.
//!
//! A [`Store`] keeps the hosts in a [`Database`], and numbers every change. A [`Hub`] serves those
//! changes to the hosts. Several hubs can share one PostgreSQL database.

mod changes;
mod connection;
mod database;
mod history;
mod mirror;
mod postgres;
mod presence;
mod server;
mod service;
mod sqlite;
mod store;
mod tables;
mod tls;

pub use database::Database;
pub use history::{Entry, Event};
pub use server::Hub;
pub use store::{Listed, Store};
