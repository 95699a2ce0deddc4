#![doc = include_str!("../README.md")]

mod defaults;
mod deprecated;
mod document;
mod edit;
mod entry;
mod file;
mod hashed;
mod host;
mod index;
mod key_list;
mod matches;
mod notes;
mod patterns;
mod query;
mod record;
#[cfg(feature = "russh")]
pub mod russh;
#[cfg(feature = "serde")]
mod serde;
mod sources;
mod verdict;

pub use defaults::DefaultFiles;
#[expect(deprecated, reason = "the old name stays public")]
pub use deprecated::Hashing;
pub use document::Document;
pub use edit::{EditError, HashReport, Removal, Selection, Subject};
pub use entry::Entry;
pub use file::{append, append_key, edit, lookup, try_edit};
pub use host::{Host, HostError};
pub use index::KnownHosts;
pub use key_list::{fingerprints_in, keys_for_host};
// The types of other crates that this crate's signatures name.
pub use keymat::cert::CertificateError;
pub use keymat::revocation::Revocation;
pub use keymat::{
    Algorithm, Credential, Fingerprint, HashAlgorithm, KeyError, KeyLine, ListedKey,
    PublicFileError, PublicKey, RevocationList,
};
pub use matches::Matches;
pub use patterns::Patterns;
pub use record::{LineError, Marker, Record};
pub use safefs::{Encoding, Error, ErrorKind, Location, Text, TextError, Warning};
pub use sources::{Obstacle, Sources};
pub use verdict::{Refusal, Verdict};
