//! Public keys, and the error for bytes or text that are not one.

use std::fmt;
use std::str::FromStr;

use crate::key_fields::{KeyFields, bit_length};
use crate::wire::{Malformed, Reader, Writer};
use crate::{Algorithm, Credential, Fingerprint, HashAlgorithm, KeyType, key_line};

/// A well-formed public key, without a comment.
///
/// The key is held in its canonical encoding. Two encodings of one key are therefore equal,
/// and encoding a key differently does not get it past a revocation. Keys sort by their
/// algorithm, and then by their bytes.
#[derive(Clone, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct PublicKey {
    algorithm: Algorithm,
    blob: Box<[u8]>,
}

impl PublicKey {
    /// Decodes the SSH wire form: what a key line holds in base64.
    pub fn from_bytes(blob: &[u8]) -> Result<Self, KeyError> {
        let mut reader = Reader::new(blob);
        let KeyType::Plain(algorithm) = KeyType::read(&mut reader)? else {
            return Err(KeyError::UnexpectedCertificate);
        };

        let key = Self::read_fields(algorithm, &mut reader)?;
        reader.finish()?;
        Ok(key)
    }

    /// The SSH wire form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.blob
    }

    /// The kind of key.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The size in bits, as `ssh-keygen -l` reports it.
    pub fn bits(&self) -> usize {
        match self.fields() {
            Ok(KeyFields::Rsa { modulus, .. }) => bit_length(modulus),
            Ok(KeyFields::Ecdsa { curve, .. }) => curve.bits(),
            // The blob was checked when the key was made, so the error cannot occur.
            Ok(KeyFields::Ed25519 { .. }) | Err(_) => 256,
        }
    }

    /// The SHA-256 fingerprint.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint_with(HashAlgorithm::Sha256)
    }

    /// The fingerprint under a chosen hash.
    pub fn fingerprint_with(&self, hash: HashAlgorithm) -> Fingerprint {
        Fingerprint::of(&self.blob, hash)
    }

    /// Reads the fields that follow the type name in a key, or the nonce in a certificate.
    pub(crate) fn read_fields(
        algorithm: Algorithm,
        reader: &mut Reader<'_>,
    ) -> Result<Self, KeyError> {
        let start = reader.rest();
        let fields = KeyFields::read(algorithm, reader)?;
        fields.validate()?;
        let fields_len = start.len() - reader.rest().len();

        // Writing the fields anew drops an integer's leading zeros and a name's final NUL.
        let mut blob = Vec::with_capacity(4 + algorithm.name().len() + fields_len);
        blob.put_string(algorithm.name().as_bytes());
        fields.write(&mut blob);

        Ok(Self {
            algorithm,
            blob: blob.into(),
        })
    }

    pub(crate) fn fields(&self) -> Result<KeyFields<'_>, Malformed> {
        let mut reader = Reader::new(&self.blob);
        let _type_name = reader.string()?;
        KeyFields::read(self.algorithm, &mut reader)
    }
}

/// Parses `type base64 [comment]`, dropping the comment.
impl FromStr for PublicKey {
    type Err = KeyError;

    fn from_str(line: &str) -> Result<Self, KeyError> {
        match line.parse()? {
            Credential::Key(key) => Ok(key),
            Credential::Certificate(_) => Err(KeyError::UnexpectedCertificate),
        }
    }
}

/// Writes `type base64`.
impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        key_line::write(f, KeyType::Plain(self.algorithm), &self.blob)
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({} {})", self.algorithm, self.fingerprint())
    }
}

/// Why bytes or text are not a usable public key or certificate.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// A field is missing.
    #[error("expected a key type, then the key in base64")]
    Incomplete,
    /// A quoted option before the key never ends.
    #[error("a double quote before the key is never closed")]
    OpenQuote,
    /// The type is not one that this crate knows. Holds a printable excerpt of it.
    #[error("unknown key type \"{0}\"")]
    UnknownType(String),
    /// The key is DSA.
    #[error("DSA (ssh-dss) keys are obsolete and unsupported; replace it with an Ed25519 key")]
    Dsa,
    /// The key's text is not base64.
    #[error("the key is not valid base64; it may have been cut short or wrapped")]
    Base64,
    /// The key's bytes are not those of a key.
    #[error("the key data is damaged or cut short")]
    Malformed,
    /// The type written before the key is not the key's own.
    #[error("the key is labelled {label} but is {actual}")]
    WrongLabel {
        /// The type as written.
        label: KeyType,
        /// The type inside the key.
        actual: KeyType,
    },
    /// The RSA modulus has this many bits, outside what OpenSSH loads.
    #[error("the RSA key has {0} bits; only 1024 to 16384 can be read")]
    RsaSize(usize),
    /// A certificate stands where only a plain key can.
    #[error("expected a plain key, but this is a certificate")]
    UnexpectedCertificate,
    /// A plain key stands where only a certificate can.
    #[error("expected a certificate, but this is a plain key")]
    NotCertificate,
    /// The line has an unknown marker, or two markers.
    #[error("a line may have one marker, either @cert-authority or @revoked")]
    UnknownMarker,
    /// A second key stands in the comment of the first.
    #[error("two keys have run together on one line; put each on a line of its own")]
    RunTogether,
}

impl From<Malformed> for KeyError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}
