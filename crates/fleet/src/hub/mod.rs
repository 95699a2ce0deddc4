//! The hub: a store that orders every change, and a server that feeds them to the hosts.

mod changes;
mod database;
mod mirror;
mod postgres;
mod server;
mod service;
mod store;
mod tls;

pub use database::Database;
pub use server::Hub;
pub use store::{Entry, Event, Listed, Store};
