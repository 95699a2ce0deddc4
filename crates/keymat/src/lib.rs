#![cfg_attr(feature = "private", doc = include_str!("../README.md"))]
#![cfg_attr(
    not(feature = "private"),
    doc = "SSH keys, certificates and revocation lists."
)]

#[cfg(feature = "agent")]
pub mod agent;
mod algorithm;
pub mod cert;
mod credential;
mod fingerprint;
mod key_fields;
mod key_line;
pub mod pattern;
#[cfg(feature = "private")]
pub mod private;
mod public;
mod public_file;
pub mod revocation;
mod rfc4716;
mod signature;
mod signer;
mod verify;
mod wire;

pub use algorithm::{Algorithm, Curve, KeyType};
pub use cert::Certificate;
pub use credential::Credential;
pub use fingerprint::{Fingerprint, FingerprintError, HashAlgorithm};
pub use key_line::{Comment, KeyLine};
#[cfg(feature = "private")]
pub use private::{KeyFile, KeySpec, Passphrase, PrivateKey};
pub use public::{KeyError, PublicKey};
pub use public_file::{Keys, Listing, PublicFileError, list_keys, read_public_key};
pub use revocation::RevocationList;
pub use signature::{Presence, Signature};
pub use signer::{SignError, Signer};
pub use verify::{MIN_RSA_BITS, VerifyError};
