//! Private keys: generate, load, save and sign.
//!
//! Loading has two steps. [`KeyFile::open`] reads a file, and needs no passphrase.
//! [`KeyFile::unlock`] then decrypts it if need be, and gives a [`PrivateKey`].

mod armor;
mod error;
mod file;
mod generate;
mod key;
mod openssh;
mod passphrase;
#[cfg(feature = "import")]
mod pem_encryption;
#[cfg(feature = "import")]
mod pkcs;
#[cfg(feature = "import")]
mod putty;

pub use error::{FormatError, LoadError, SaveError};
pub use file::{Format, KeyFile};
pub use generate::{GenerateError, KeySpec};
pub use key::PrivateKey;
pub use passphrase::{Passphrase, Prompt, Question};
