#![doc = include_str!("../README.md")]
// age 0.13 deprecates its X25519 and SSH recipients, which are the point of this crate.
#![allow(deprecated)]

mod armor;
mod enrolment;
mod error;
mod header;
mod identity;
mod keyring;
mod plugin;
mod recipient;
mod seal;
mod search;
#[cfg(feature = "serde")]
mod serialize;
mod ui;

pub use enrolment::{EnrolError, Enrolment};
pub use error::{OpenError, SealError};
pub use header::Header;
pub use identity::{Identity, IdentityError};
pub use keymat::agent::Agent;
pub use keymat::private::LoadError;
pub use keymat::{self, Algorithm, KeyError, KeyFile, PrivateKey, PublicKey, SignError, Signer};
pub use keyring::{KeyFileError, Keyring};
pub use recipient::{Form, Kind, Recipient, RecipientError};
pub use safefs::Error as FileError;
pub use seal::Sealer;
pub use search::Search;
pub use ui::{Silent, Ui};
pub use zeroize::Zeroizing;

/// Secret bytes, such as the contents of an opened file. They are wiped on drop.
pub type Plaintext = Zeroizing<Vec<u8>>;
