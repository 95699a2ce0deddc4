#![doc = include_str!("../README.md")]

mod authorities;
mod conditions;
mod decide;
mod decision;
mod defaults;
mod deprecated;
mod edit;
mod effect;
mod entry;
mod file;
mod listing;
mod options;
mod principals;
mod request;
#[cfg(feature = "russh")]
pub mod russh;
mod search;
mod selection;
#[cfg(feature = "serde")]
mod serde;
mod sieve;
mod sources;
mod trust;

pub use authorities::UserCaKeys;
pub use decision::{Decision, Denial, Grant, Reason, Revoked};
pub use defaults::DefaultFiles;
#[expect(deprecated, reason = "the old name stays public")]
pub use deprecated::Revoking;
pub use edit::{EditError, NewLine, RevokeReport, edit, try_edit};
pub use effect::Obstacle;
pub use entry::{Entry, Kind, LineError};
pub use file::AuthorizedKeys;
pub use options::{Endpoint, OptionError, Options, Tunnel, Zone};
pub use principals::AuthorizedPrincipals;
pub use request::{Policy, PolicyError, Request};
pub use selection::Selection;
pub use trust::TrustFiles;

// The types of other crates that this crate's signatures name.
#[cfg(feature = "ssh-key")]
pub use keymat::ConversionError;
pub use keymat::cert::{CertificateError, Permissions, Terms, Timestamp};
pub use keymat::pattern::{AddressList, AddressMatch};
pub use keymat::revocation::Subject;
pub use keymat::{
    Certificate, Credential, Fingerprint, KeyError, KeyLine, Presence, PublicFileError, PublicKey,
    RevocationList,
};
pub use safefs::{Encoding, Error, ErrorKind, Location, Owner, TextError, Warning, Warnings};
