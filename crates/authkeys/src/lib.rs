#![doc = include_str!("../README.md")]

mod decide;
mod decision;
mod defaults;
mod deprecated;
mod edit;
mod entry;
mod file;
mod options;
mod request;

pub use decision::{Decision, Denial, Grant, Reason, Revoked};
pub use defaults::DefaultFiles;
#[expect(deprecated, reason = "the old name stays public")]
pub use deprecated::Revoking;
pub use edit::{EditError, RevokeReport, edit};
pub use entry::{Entry, Kind, LineError};
pub use file::AuthorizedKeys;
pub use keymat::cert::{Permissions, Terms};
pub use keymat::{Credential, KeyLine, PublicKey, RevocationList};
pub use options::{Endpoint, OptionError, Options, Tunnel, Zone};
pub use request::{Policy, Request};
pub use safefs::{Error, Location, Owner, Warning};
