//! Private keys: generate, load, save and sign.
//!
//! Loading has two steps. [`KeyFile::open`] reads a file, and needs no passphrase.
//! [`KeyFile::unlock`] then decrypts it if need be, and gives a [`PrivateKey`].

mod armor;
mod ecdsa;
#[cfg(feature = "import")]
mod edit;
mod error;
mod file;
mod generate;
mod key;
mod openssh;
mod passphrase;
#[cfg(feature = "import")]
pub(crate) mod pem;
mod protection;
#[cfg(feature = "import")]
mod putty;
mod rsa_key;

#[cfg(feature = "import")]
pub use edit::{EditError, KeyEditor};
pub use error::{FormatError, LoadError, SaveError};
pub use file::{Format, KeyFile};
pub use generate::{GenerateError, KeySpec};
pub use key::PrivateKey;
pub use passphrase::{Passphrase, Prompt, Question};

fn random_bytes<const N: usize>() -> Result<[u8; N], SaveError> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|_| SaveError::Encoding)?;
    Ok(bytes)
}
