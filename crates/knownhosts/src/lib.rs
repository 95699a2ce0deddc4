#![doc = include_str!("../README.md")]

mod defaults;
mod deprecated;
mod document;
mod edit;
mod file;
mod hashed;
mod host;
mod index;
mod matches;
mod query;
mod record;

pub use defaults::DefaultFiles;
#[expect(deprecated, reason = "the old name stays public")]
pub use deprecated::Hashing;
pub use document::Document;
pub use edit::{EditError, HashReport, Removal, Subject};
pub use file::{append, edit, lookup};
pub use host::{Host, HostError, Patterns};
pub use index::KnownHosts;
pub use keymat::{Credential, KeyLine, PublicKey};
pub use matches::{Entry, Matches, Verdict};
pub use record::{LineError, Marker, Record};
pub use safefs::{Error, Location, Warning};
