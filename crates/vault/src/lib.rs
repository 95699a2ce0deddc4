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
mod ui;

pub use enrolment::{EnrolError, Enrolment};
pub use error::{OpenError, SealError};
pub use header::Header;
pub use identity::{Identity, IdentityError};
pub use keyring::Keyring;
pub use recipient::{Form, Kind, Recipient, RecipientError};
pub use seal::Sealer;
pub use search::Search;
pub use ui::{Silent, Ui};

/// Secret bytes, such as the contents of an opened file. They are wiped on drop.
pub type Plaintext = zeroize::Zeroizing<Vec<u8>>;
