#![cfg_attr(feature = "private", doc = include_str!("../README.md"))]
#![cfg_attr(
    not(feature = "private"),
    doc = "SSH keys, certificates and revocation lists."
)]

#[cfg(feature = "agent")]
pub mod agent;
mod algorithm;
pub mod cert;
#[cfg(feature = "import")]
pub mod convert;
mod credential;
mod fingerprint;
mod interop;
mod key_fields;
mod key_line;
mod key_list;
mod listing;
#[cfg(feature = "options")]
pub mod options;
pub mod pattern;
#[cfg(feature = "private")]
pub mod private;
mod public;
mod public_file;
pub mod revocation;
mod rfc4716;
mod signature;
mod signer;
#[cfg(all(feature = "agent", feature = "private"))]
mod signing_key;
pub mod sshsig;
mod verify;
mod wire;

pub use algorithm::{Algorithm, Curve, KeyType};
pub use cert::Certificate;
pub use credential::Credential;
pub use fingerprint::{Fingerprint, FingerprintError, HashAlgorithm};
#[cfg(feature = "ssh-key")]
pub use interop::ConversionError;
pub use key_line::{Comment, KeyLine};
pub use key_list::{ListedKey, Marker, parse_keys, read_keys};
pub use listing::{BoundedKeys, Keys, Listing, list_keys, list_keys_bounded};
#[cfg(feature = "private")]
pub use private::{KeyFile, KeySpec, Passphrase, PrivateKey};
pub use public::{KeyError, PublicKey};
pub use public_file::{PublicFileError, read_public_key};
pub use revocation::RevocationList;
// The types of safefs that this crate's signatures name.
pub use safefs::{
    Checked, Error as FileError, ErrorKind as FileErrorKind, Input, Limit, Location, TextError,
    Warning,
};
pub use signature::{Presence, Signature};
pub use signer::{AsyncSigner, SignError, SignFuture, Signer};
#[cfg(all(feature = "agent", feature = "private"))]
pub use signing_key::{SigningKey, SigningKeyError};
pub use verify::{MIN_RSA_BITS, VerifyError};
pub use zeroize::Zeroizing;
