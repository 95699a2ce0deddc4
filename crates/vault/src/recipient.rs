use std::fmt;
use std::str::FromStr;

use bech32::{Bech32, Hrp};
use curve25519_dalek::MontgomeryPoint;
use curve25519_dalek::edwards::CompressedEdwardsY;
use keymat::{Algorithm, KeyError, PublicKey};

/// Someone a secret can be sealed to. `Display` writes it as age does, without any comment.
#[derive(Clone)]
pub struct Recipient {
    text: String,
    pub(crate) inner: Inner,
}

#[derive(Clone)]
pub(crate) enum Inner {
    X25519(age::x25519::Recipient),
    Ssh(Box<age::ssh::Recipient>, PublicKey),
    PostQuantum(Box<age::pq::Recipient>),
    Tag(Box<age::tag::Recipient>),
    TagPostQuantum(Box<age::tagpq::Recipient>),
    Plugin(age::plugin::Recipient),
}

/// The kind of a [`Recipient`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Kind<'a> {
    /// `age1…`, or `age1tag1…` for a hardware key.
    Classical,
    /// `ssh-ed25519` or `ssh-rsa`.
    Ssh(&'a PublicKey),
    /// `age1pq1…` or `age1tagpq1…`.
    PostQuantum,
    /// `age1NAME1…`, served by the program `age-plugin-NAME`.
    Plugin(&'a str),
}

/// The two stanzas in which a secret can be sealed to an Ed25519 key.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Form {
    /// The key converted to `age1…`. Nothing in the file says whose it is.
    Age,
    /// `ssh-ed25519`, which `age -d -i KEY` opens. RSA has only this form.
    Ssh,
}

/// Why text or a key is no recipient. It never repeats the text, which may be a secret.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum RecipientError {
    /// It is not meant as one.
    #[error("expected a recipient that starts age1, ssh-ed25519 or ssh-rsa")]
    Unrecognised,
    /// It is an identity.
    #[error("that is a private key; give its public half")]
    Private,
    /// It starts as an age recipient, but does not decode.
    #[error("the age recipient is mistyped or cut short")]
    Damaged,
    /// It starts as an SSH key, but does not decode.
    #[error(transparent)]
    Key(KeyError),
    /// age cannot encrypt to this kind of SSH key.
    #[error("nothing can be encrypted to an {0} key; use an Ed25519 or RSA key")]
    Algorithm(Algorithm),
    /// age cannot encrypt to an RSA key of this many bits.
    #[error("age cannot encrypt to an RSA key of {0} bits")]
    RsaSize(usize),
    /// Anyone could open what is sealed to it.
    #[error("the key is degenerate, and would protect nothing")]
    Degenerate,
}

impl Recipient {
    /// The recipient for an SSH key. An RSA key ignores `form`.
    pub fn from_ssh(key: &PublicKey, form: Form) -> Result<Self, RecipientError> {
        match key.algorithm() {
            Algorithm::Ed25519 => {
                let point = key
                    .as_bytes()
                    .last_chunk()
                    .and_then(|y| CompressedEdwardsY(*y).decompress());
                let point = point
                    .filter(|point| !point.is_small_order())
                    .ok_or(RecipientError::Degenerate)?;
                if form == Form::Age {
                    let encoded = bech32::encode::<Bech32>(
                        Hrp::parse_unchecked("age"),
                        &point.to_montgomery().0,
                    );
                    return encoded.map_err(|_| RecipientError::Damaged)?.parse();
                }
            }
            Algorithm::Rsa => {}
            other => return Err(RecipientError::Algorithm(other)),
        }
        let text = key.to_string();
        let parsed = text
            .parse()
            .map_err(|_| RecipientError::RsaSize(key.bits()))?;
        Ok(Self {
            text,
            inner: Inner::Ssh(Box::new(parsed), key.clone()),
        })
    }

    /// What it is.
    pub fn kind(&self) -> Kind<'_> {
        match &self.inner {
            Inner::X25519(_) | Inner::Tag(_) => Kind::Classical,
            Inner::Ssh(_, key) => Kind::Ssh(key),
            Inner::PostQuantum(_) | Inner::TagPostQuantum(_) => Kind::PostQuantum,
            Inner::Plugin(recipient) => Kind::Plugin(recipient.plugin()),
        }
    }

    /// Whether this is `key`, in either form.
    pub fn is_key(&self, key: &PublicKey) -> bool {
        [Form::Ssh, Form::Age]
            .iter()
            .any(|&form| Self::from_ssh(key, form).is_ok_and(|own| own == *self))
    }

    /// Whether one private key opens both.
    pub fn shares_key_with(&self, other: &Self) -> bool {
        match (self.kind(), other.kind()) {
            (Kind::Ssh(key), _) => other.is_key(key),
            (_, Kind::Ssh(key)) => self.is_key(key),
            _ => self == other,
        }
    }
}

impl FromStr for Recipient {
    type Err = RecipientError;

    fn from_str(text: &str) -> Result<Self, RecipientError> {
        let text = text.trim_start_matches('\u{feff}').trim();
        let lower = text.to_ascii_lowercase();
        if lower.starts_with("age-") || text.contains("PRIVATE KEY-----") {
            return Err(RecipientError::Private);
        }
        if !lower.starts_with("age1") {
            return match text.parse() {
                Ok(_) if text.contains('\n') => Err(RecipientError::Unrecognised),
                Ok(key) => Self::from_ssh(&key, Form::Ssh),
                Err(KeyError::Incomplete | KeyError::UnknownType(_)) => {
                    Err(RecipientError::Unrecognised)
                }
                Err(error) => Err(RecipientError::Key(error)),
            };
        }
        let inner = match lower.rsplit_once('1').map(|(prefix, _)| prefix) {
            Some("age") => lower.parse().map(Inner::X25519),
            Some("age1pq") => lower
                .parse()
                .map(|found| Inner::PostQuantum(Box::new(found))),
            Some("age1tag") => lower.parse().map(|found| Inner::Tag(Box::new(found))),
            Some("age1tagpq") => lower
                .parse()
                .map(|found| Inner::TagPostQuantum(Box::new(found))),
            _ => lower.parse().map(Inner::Plugin),
        };
        let inner = inner.map_err(|_| RecipientError::Damaged)?;
        // age would panic on sealing to such a point.
        if matches!(inner, Inner::X25519(_) | Inner::PostQuantum(_)) && has_low_order(&lower) {
            return Err(RecipientError::Degenerate);
        }
        Ok(Self { text: lower, inner })
    }
}

/// Whether the X25519 point that ends a recipient gives every sender the same secret.
fn has_low_order(text: &str) -> bool {
    // age has checked the checksum, and its recipients may be longer than Bech32 allows.
    let checked = bech32::primitives::decode::CheckedHrpstring::new::<bech32::NoChecksum>(
        &text[..text.len() - 6],
    );
    let bytes: Vec<u8> = checked.iter().flat_map(|data| data.byte_iter()).collect();
    bytes
        .last_chunk()
        .is_none_or(|point| MontgomeryPoint(*point).mul_clamped([1; 32]).0 == [0; 32])
}

impl PartialEq for Recipient {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Recipient {}

impl fmt::Display for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Recipient({self})")
    }
}
