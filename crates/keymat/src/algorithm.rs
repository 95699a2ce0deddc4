//! The kinds of key, and their names in files and on the wire.

use std::fmt;
use std::str::FromStr;

use safefs::Printable;

use crate::KeyError;
use crate::wire::Reader;

/// The kind of a public key.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Algorithm {
    /// Ed25519.
    Ed25519,
    /// ECDSA on a NIST curve.
    Ecdsa(Curve),
    /// Ed25519 on a FIDO security key.
    SkEd25519,
    /// ECDSA P-256 on a FIDO security key.
    SkEcdsa,
    /// RSA.
    Rsa,
}

/// An ECDSA curve.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Curve {
    /// NIST P-256.
    P256,
    /// NIST P-384.
    P384,
    /// NIST P-521.
    P521,
}

impl Algorithm {
    /// Every supported algorithm, the most preferred first. `Ord` sorts them in this order.
    pub const ALL: &[Self] = &[
        Self::Ed25519,
        Self::Ecdsa(Curve::P256),
        Self::Ecdsa(Curve::P384),
        Self::Ecdsa(Curve::P521),
        Self::SkEd25519,
        Self::SkEcdsa,
        Self::Rsa,
    ];

    /// The name in files and on the wire, such as `ssh-ed25519`.
    pub fn name(self) -> &'static str {
        KeyType::Plain(self).name()
    }

    /// The name that `ssh-keygen -l` prints, such as `ED25519`.
    pub fn short_name(self) -> &'static str {
        match self {
            Self::Ed25519 => "ED25519",
            Self::Ecdsa(_) => "ECDSA",
            Self::SkEd25519 => "ED25519-SK",
            Self::SkEcdsa => "ECDSA-SK",
            Self::Rsa => "RSA",
        }
    }

    /// Whether the private half lives on a FIDO security key.
    pub fn is_security_key(self) -> bool {
        matches!(self, Self::SkEd25519 | Self::SkEcdsa)
    }
}

/// Parses a name such as `ssh-ed25519`.
impl FromStr for Algorithm {
    type Err = KeyError;

    fn from_str(name: &str) -> Result<Self, KeyError> {
        match name.parse()? {
            KeyType::Plain(algorithm) => Ok(algorithm),
            KeyType::Certificate(_) => Err(KeyError::UnexpectedCertificate),
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Curve {
    /// The size of the curve in bits.
    pub fn bits(self) -> usize {
        match self {
            Self::P256 => 256,
            Self::P384 => 384,
            Self::P521 => 521,
        }
    }

    /// The curve's name inside a key blob (RFC 5656, section 6.1).
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::P256 => "nistp256",
            Self::P384 => "nistp384",
            Self::P521 => "nistp521",
        }
    }
}

/// Writes the name that SSH gives the curve, such as `nistp256`.
impl fmt::Display for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// What a type name stands for: a plain key or a certificate, of some algorithm.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub enum KeyType {
    /// A key by itself.
    Plain(Algorithm),
    /// A certificate for a key.
    Certificate(Algorithm),
}

impl KeyType {
    /// Looks up a name such as `ssh-rsa`, or an alias that OpenSSH accepts for it.
    pub fn from_name(name: &[u8]) -> Result<Self, KeyError> {
        Self::find(name).ok_or_else(|| match name {
            b"ssh-dss" | b"ssh-dss-cert-v01@openssh.com" => KeyError::Dsa,
            _ => KeyError::UnknownType(Printable::excerpt(name)),
        })
    }

    /// Reads the name at the start of a blob, where OpenSSH 9.2 takes more than it does on a line.
    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, KeyError> {
        let name = reader.string()?;
        let name = name.strip_suffix(b"\0").unwrap_or(name);

        match Self::find(name).or_else(|| Self::from_short_name(name)) {
            Some(key_type) => Ok(key_type),
            None => Self::from_name(name),
        }
    }

    /// Looks up a name such as `RSA`, in any case. `ECDSA` names no curve, so it does not count.
    fn from_short_name(name: &[u8]) -> Option<Self> {
        [Algorithm::Ed25519, Algorithm::SkEd25519, Algorithm::Rsa]
            .into_iter()
            .find(|algorithm| name.eq_ignore_ascii_case(algorithm.short_name().as_bytes()))
            .map(Self::Plain)
    }

    /// Whether [`Self::from_name`] would accept `name`.
    pub(crate) fn is_name(name: &[u8]) -> bool {
        Self::find(name).is_some()
    }

    fn find(name: &[u8]) -> Option<Self> {
        let plain = Algorithm::ALL.iter().copied().map(Self::Plain);
        let certificates = Algorithm::ALL.iter().copied().map(Self::Certificate);

        plain
            .chain(certificates)
            .find(|candidate| candidate.name().as_bytes() == name)
            .or_else(|| Self::from_alias(name))
    }

    /// OpenSSH also accepts the name of a signature algorithm as the type of its key.
    fn from_alias(name: &[u8]) -> Option<Self> {
        match name {
            b"rsa-sha2-256" | b"rsa-sha2-512" => Some(Self::Plain(Algorithm::Rsa)),
            b"rsa-sha2-256-cert-v01@openssh.com" | b"rsa-sha2-512-cert-v01@openssh.com" => {
                Some(Self::Certificate(Algorithm::Rsa))
            }
            b"webauthn-sk-ecdsa-sha2-nistp256@openssh.com" => Some(Self::Plain(Algorithm::SkEcdsa)),
            _ => None,
        }
    }

    /// The name in files and on the wire.
    pub fn name(self) -> &'static str {
        use Algorithm::*;
        use Curve::*;

        match self {
            Self::Plain(Ed25519) => "ssh-ed25519",
            Self::Plain(Ecdsa(P256)) => "ecdsa-sha2-nistp256",
            Self::Plain(Ecdsa(P384)) => "ecdsa-sha2-nistp384",
            Self::Plain(Ecdsa(P521)) => "ecdsa-sha2-nistp521",
            Self::Plain(SkEd25519) => "sk-ssh-ed25519@openssh.com",
            Self::Plain(SkEcdsa) => "sk-ecdsa-sha2-nistp256@openssh.com",
            Self::Plain(Rsa) => "ssh-rsa",
            Self::Certificate(Ed25519) => "ssh-ed25519-cert-v01@openssh.com",
            Self::Certificate(Ecdsa(P256)) => "ecdsa-sha2-nistp256-cert-v01@openssh.com",
            Self::Certificate(Ecdsa(P384)) => "ecdsa-sha2-nistp384-cert-v01@openssh.com",
            Self::Certificate(Ecdsa(P521)) => "ecdsa-sha2-nistp521-cert-v01@openssh.com",
            Self::Certificate(SkEd25519) => "sk-ssh-ed25519-cert-v01@openssh.com",
            Self::Certificate(SkEcdsa) => "sk-ecdsa-sha2-nistp256-cert-v01@openssh.com",
            Self::Certificate(Rsa) => "ssh-rsa-cert-v01@openssh.com",
        }
    }

    /// The algorithm of the key, or of the certified key.
    pub fn algorithm(self) -> Algorithm {
        match self {
            Self::Plain(algorithm) | Self::Certificate(algorithm) => algorithm,
        }
    }
}

impl FromStr for KeyType {
    type Err = KeyError;

    fn from_str(name: &str) -> Result<Self, KeyError> {
        Self::from_name(name.as_bytes())
    }
}

impl fmt::Display for KeyType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
