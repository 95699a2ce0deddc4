#![doc = include_str!("../README.md")]

mod decide;
mod decision;
mod edit;
mod entry;
mod expiry;
mod file;
mod options;
mod request;
mod source;

pub use decision::{Decision, Denial, Grant, Reason, Revoked};
pub use edit::{EditError, Revoking, edit};
pub use entry::{Entry, Kind, LineError};
pub use expiry::Zone;
pub use file::AuthorizedKeys;
pub use keymat::cert::{Permissions, Terms};
pub use keymat::{Credential, KeyLine, PublicKey, RevocationList};
pub use options::{Endpoint, OptionError, Options, Tunnel};
pub use request::{Policy, Request};
pub use safefs::{Error, Location, Owner, Warning};
