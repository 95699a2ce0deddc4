#![doc = include_str!("../README.md")]
// age 0.13 deprecates its X25519 and SSH recipients, which are the point of this crate.
#![allow(deprecated)]

mod enrolment;
mod header;
mod identity;
mod keyring;
mod recipient;
mod seal;
mod search;
mod ui;

pub use enrolment::{EnrolError, Enrolment};
pub use header::Header;
pub use identity::{Identity, IdentityError};
pub use keyring::{Keyring, OpenError};
pub use recipient::{Form, Kind, Recipient, RecipientError};
pub use seal::{SealError, Sealer};
pub use search::Search;
pub use ui::{Silent, Ui};

/// A plaintext, wiped on drop.
pub type Plaintext = zeroize::Zeroizing<Vec<u8>>;
