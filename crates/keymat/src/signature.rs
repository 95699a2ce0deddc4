//! SSH signature blobs (RFC 4253, section 6.6), and what a security key attests in one.

use std::fmt;

use crate::VerifyError;
use crate::wire::{Malformed, Reader};

/// An SSH signature blob: the algorithm's name, the signature, and for security
/// keys their flags and counter.
#[derive(Clone, Eq, PartialEq)]
pub struct Signature(Box<[u8]>);

impl Signature {
    /// Decodes the SSH wire form. This checks the blob's structure, and does not verify it.
    pub fn from_bytes(blob: &[u8]) -> Result<Self, VerifyError> {
        Parts::read(blob)?;
        Ok(Self(blob.into()))
    }

    /// The SSH wire form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The algorithm that the blob names, such as `rsa-sha2-512`.
    pub fn algorithm_name(&self) -> &str {
        // Every constructor makes a well-formed blob, so the fallback is never used.
        self.parts().map_or("", |parts| parts.name)
    }

    #[cfg(feature = "private")]
    pub(crate) fn new(name: &str, data: &[u8]) -> Self {
        use crate::wire::Writer;

        let mut blob = Vec::new();
        blob.put_string(name.as_bytes());
        blob.put_string(data);
        Self(blob.into())
    }

    pub(crate) fn parts(&self) -> Result<Parts<'_>, Malformed> {
        Parts::read(&self.0)
    }
}

impl fmt::Debug for Signature {
    // A secret can be derived from a deterministic signature, so the bytes stay out of logs.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Signature({}, ..)", self.algorithm_name())
    }
}

/// What a security key attests about its user, or what a verifier demands of it.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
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
