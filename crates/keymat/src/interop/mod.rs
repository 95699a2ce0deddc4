//! The traits and types of other crates, each behind a feature of that crate's name.

#[cfg(feature = "russh")]
mod russh;
#[cfg(feature = "serde")]
mod serde;
#[cfg(feature = "signature")]
mod signature;
#[cfg(feature = "ssh-key")]
mod ssh_key;

#[cfg(feature = "ssh-key")]
pub use self::ssh_key::ConversionError;
