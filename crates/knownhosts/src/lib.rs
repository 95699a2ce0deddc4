#![doc = include_str!("../README.md")]

mod document;
mod file;
mod hashed;
mod host;
mod index;
mod matches;
mod query;
mod record;

pub use document::{Document, EditError, Hashing, Removal, Subject};
pub use file::{append, edit, lookup};
pub use host::{Host, HostError, Patterns};
pub use index::KnownHosts;
pub use keymat::{Credential, KeyLine, PublicKey};
pub use matches::{Entry, Matches, Verdict};
pub use record::{LineError, Marker, Record};
pub use safefs::{Error, Location, Warning};
