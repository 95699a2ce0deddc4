//! SSH signature blobs (RFC 4253, section 6.6), and what a security key attests in one.

use std::fmt;

use zeroize::{Zeroize, ZeroizeOnDrop};

use crate::VerifyError;
use crate::wire::{Malformed, Reader, Writer};

/// An SSH signature blob: the algorithm's name, the signature, and for security
/// keys their flags and counter.
///
/// It is wiped on drop, because a secret can be derived from a deterministic signature.
#[derive(Clone, Eq, Hash, PartialEq)]
pub struct Signature(Box<[u8]>);

impl Signature {
    /// Joins an algorithm's name, such as `ssh-ed25519`, and a signature in SSH's form for it.
    ///
    /// For Ed25519 and RSA that form is the raw signature. For ECDSA it is `r` and `s` as two
    /// `mpint`s (RFC 5656, section 3.1.2). Nothing is checked until the signature is verified.
    pub fn new(algorithm_name: &str, data: &[u8]) -> Self {
        // With exactly this much room, no copy is left behind in freed memory.
        let mut blob = Vec::with_capacity(4 + algorithm_name.len() + 4 + data.len());
        blob.put_string(algorithm_name.as_bytes());
        blob.put_string(data);
        Self(blob.into())
    }

    /// Decodes the SSH wire form. This checks the blob's structure, and does not verify it.
    pub fn from_bytes(blob: &[u8]) -> Result<Self, VerifyError> {
        Parts::read(blob)?;
        Ok(Self(blob.into()))
    }

    /// The SSH wire form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The algorithm that the blob names, such as `rsa-sha2-512`. Empty if that is no valid name.
    pub fn algorithm_name(&self) -> &str {
        self.parts().map_or("", |parts| parts.name)
    }

    /// The signature itself, as [`Self::new`] takes it. Empty if the algorithm's name is not valid.
    pub fn data(&self) -> &[u8] {
        self.parts().map_or(&[], |parts| parts.data)
    }

    pub(crate) fn parts(&self) -> Result<Parts<'_>, Malformed> {
        Parts::read(&self.0)
    }
}

impl Drop for Signature {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl ZeroizeOnDrop for Signature {}

/// Leaves out the bytes, which may be secret.
impl fmt::Debug for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Signature({}, ..)", self.algorithm_name())
    }
}

/// What a security key attests about its user, or what a verifier demands of it.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Presence {
    /// Someone touched the device.
    pub touch: bool,
    /// The device checked a PIN or a fingerprint.
    pub verification: bool,
}

impl Presence {
    /// Demands nothing.
    pub const NONE: Self = Self {
        touch: false,
        verification: false,
    };

    /// Demands a touch, as OpenSSH does by default.
    pub const TOUCH: Self = Self {
        touch: true,
        verification: false,
    };
}

/// The fields of a signature blob.
pub(crate) struct Parts<'a> {
    /// The signature algorithm, such as `rsa-sha2-512`.
    pub(crate) name: &'a str,
    /// The signature itself, in that algorithm's format.
    pub(crate) data: &'a [u8],
    /// A security key's flags and counter; empty for other keys.
    pub(crate) trailer: &'a [u8],
}

impl<'a> Parts<'a> {
    fn read(blob: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(blob);
        let name = str::from_utf8(reader.string()?).map_err(|_| Malformed)?;
        if !is_algorithm_name(name) {
            return Err(Malformed);
        }

        Ok(Self {
            name,
            data: reader.string()?,
            trailer: reader.rest(),
        })
    }
}

/// Names are printable ASCII, of 1 to 64 characters (RFC 4251, section 6).
fn is_algorithm_name(name: &str) -> bool {
    (1..=64).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic())
}
