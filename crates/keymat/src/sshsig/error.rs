//! The errors of making, reading and checking a signature.

use safefs::TextError;

use super::MessageHash;
use crate::cert::CertificateError;
use crate::wire::Malformed;
use crate::{KeyError, SignError, VerifyError};

/// Why no signature was made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SigningError {
    /// The namespace is empty or holds a NUL.
    #[error("a namespace must not be empty or hold a NUL")]
    Namespace,
    /// The key did not sign.
    #[error(transparent)]
    Signer(#[from] SignError),
    /// The certificate is not for the key that signed.
    #[error("the certificate is for another key than the one that signed")]
    ForeignCertificate,
    /// The CA's signature on the certificate fails.
    #[error(transparent)]
    Certificate(#[from] CertificateError),
}

/// Why text or bytes are not a signature.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The bytes are not text.
    #[error(transparent)]
    Text(#[from] TextError),
    /// There is nothing but white space.
    #[error("the signature is empty")]
    Empty,
    /// The text does not start with the `BEGIN` line.
    #[error("not an SSH signature: it must start with -----BEGIN SSH SIGNATURE-----")]
    NotSignature,
    /// The text is an OpenPGP signature.
    #[error("this is a PGP signature, not an SSH one; check it with gpg")]
    Pgp,
    /// The `END` line is missing.
    #[error("the signature has no END line; it was cut short")]
    Truncated,
    /// The `BEGIN` or `END` line was split, or joined to another.
    #[error("the signature was re-wrapped; BEGIN and END must each be on a line of their own")]
    Rewrapped,
    /// The body is not base64.
    #[error("the signature is not valid base64; it was cut short, or altered as it was copied")]
    Base64,
    /// The structure inside is broken.
    #[error("the signature is damaged or cut short")]
    Malformed,
    /// The signature has another format version.
    #[error("the signature has format version {0}; only 1 is supported")]
    Version(u32),
    /// The hash is not supported. Holds a printable excerpt of its name.
    #[error("the hash \"{0}\" is not supported; only sha256 and sha512 are")]
    Hash(String),
    /// The key in the signature cannot be read.
    #[error("the signer's key cannot be used: {0}")]
    Key(#[from] KeyError),
    /// The CA's signature on the signer's certificate fails.
    #[error(transparent)]
    Certificate(#[from] CertificateError),
}

impl From<Malformed> for FormatError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

/// Why a well-formed signature does not hold for a message.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum CheckError {
    /// The signature was made for another purpose.
    #[error("the signature is for the namespace \"{actual}\", not \"{expected}\"")]
    WrongNamespace {
        /// A printable excerpt of the namespace that was asked for.
        expected: String,
        /// A printable excerpt of the signature's namespace.
        actual: String,
    },
    /// The signature names another key than the expected one.
    #[error("the signature was made by another key")]
    WrongKey,
    /// The digest was not made with this hash, which the signature uses.
    #[error("the message must be hashed with {0}, as the signature was")]
    WrongHash(MessageHash),
    /// The key did not sign this message.
    #[error("the signature does not match: the data has changed, or is not what was signed")]
    Mismatch,
    /// The key or its signature is of a kind that never counts.
    #[error(transparent)]
    Refused(VerifyError),
}
