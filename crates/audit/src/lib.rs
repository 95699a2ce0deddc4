#![doc = include_str!("../README.md")]

mod authorized_keys;
mod finding;
mod folder;
mod known_hosts;
mod ownership;
mod private_key;
mod public_key;
mod report;

pub use finding::{Finding, Kind};
pub use folder::Audit;
