//! The errors of loading and saving private keys.

use std::io;
use std::path::PathBuf;

use safefs::{Printable, TextError};

use crate::KeyError;
use crate::wire::Malformed;

/// Why a private key could not be loaded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The file could not be read, or is open to other users.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The file's contents are at fault, or the passphrase is.
    #[error("{}: {error}", Printable::path(path))]
    Format {
        /// The file.
        path: PathBuf,
        /// What is wrong.
        #[source]
        error: FormatError,
    },
    /// No passphrase could be asked for.
    #[error("{} needs a passphrase: {error}", Printable::path(path))]
    Prompt {
        /// The file.
        path: PathBuf,
        /// Why the prompt failed.
        #[source]
        error: io::Error,
    },
}

/// Why bytes did not yield a private key.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// Nothing in the text starts a private key.
    #[error("not a private key in OpenSSH, PEM, PKCS#8 or PuTTY format")]
    NotPrivateKey,
    /// The text is a public key.
    #[error("this is a public key; give the private key, usually the same name without .pub")]
    PublicKey,
    /// The bytes are not text.
    #[error(transparent)]
    Text(#[from] TextError),
    /// The `BEGIN` line has no `END` line.
    #[error("the private key has no END line; it was cut short")]
    Truncated,
    /// The body is not base64.
    #[error("the private key is not valid base64; check for cut lines or a literal \\n")]
    Base64,
    /// The structure inside is broken.
    #[error("the private key is damaged")]
    Malformed,
    /// The private half does not belong to the public half stored with it.
    #[error("the private key is damaged: its two halves do not match")]
    Inconsistent,
    /// The key's type or size is not supported.
    #[error(transparent)]
    Key(KeyError),
    /// The cipher, key derivation or algorithm is not supported. Holds a printable name.
    #[error("the private key uses {0}, which is not supported")]
    Unsupported(String),
    /// The key derivation asks for more time or memory than the stated limit.
    #[error("the key derivation is over the limit of {0}")]
    TooCostly(&'static str),
    /// The key is encrypted, and no passphrase was given.
    #[error("the private key is encrypted, and needs its passphrase")]
    Encrypted,
    /// The passphrase does not decrypt the key.
    #[error("wrong passphrase")]
    WrongPassphrase,
}

impl From<Malformed> for FormatError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

impl From<KeyError> for FormatError {
    fn from(error: KeyError) -> Self {
        match error {
            KeyError::Malformed => Self::Malformed,
            other => Self::Key(other),
        }
    }
}

impl FormatError {
    /// The error for an unsupported `name`, where `what` is a word such as "cipher".
    pub(super) fn unsupported(what: &str, name: &[u8]) -> Self {
        Self::Unsupported(format!("the {what} \"{}\"", Printable::excerpt(name)))
    }
}

/// Why a private key was not saved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SaveError {
    /// A file exists already, or could not be written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The system gave no randomness, or the cipher failed.
    #[error("the private key could not be encoded")]
    Encoding,
}
