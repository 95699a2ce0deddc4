//! Private keys: generate, load, save and sign.
//!
//! Loading has two steps. [`KeyFile::open`] reads a file and tells what it can
//! without a passphrase; unlocking it gives a [`PrivateKey`].

mod armor;
mod error;
mod file;
mod generate;
mod key;
mod openssh;
mod passphrase;
#[cfg(feature = "import")]
mod pkcs;
#[cfg(feature = "import")]
mod putty;

pub use error::{FormatError, LoadError, SaveError};
pub use file::{Format, KeyFile};
pub use generate::{GenerateError, KeySpec};
pub use key::PrivateKey;
pub use passphrase::{Passphrase, Prompt, Question};
