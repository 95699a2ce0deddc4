#![doc = include_str!("../README.md")]

mod authorized_keys;
mod finding;
mod folder;
mod known_hosts;
mod layout;
mod lines;
mod ownership;
mod private_key;
mod public_key;
mod report;
mod rewrite;

pub use finding::{Finding, Kind};
pub use folder::Audit;
pub use ownership::account_of;

// The types of other crates that this crate's signatures name.
pub use authkeys::Zone;
pub use safefs::{Error, Owner};
