//! Recipients: the public keys that a secret can be sealed to, in age's format or in SSH's.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use bech32::primitives::decode::CheckedHrpstring;
use bech32::{Bech32, Hrp, NoChecksum};
use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::{EdwardsPoint, MontgomeryPoint};
use keymat::{Algorithm, KeyError, PublicKey};

/// A public key that secrets can be sealed to.
///
/// `FromStr` reads an `age1…` recipient or an SSH public key. `Display` writes it as age does,
/// without any comment.
#[derive(Clone)]
pub struct Recipient {
    /// The canonical text. Two recipients are equal if this is.
    text: String,
    parsed: AgeRecipient,
}

impl Recipient {
    /// The recipient for an SSH key. An RSA key has only one form, so it ignores `form`.
    pub fn from_ssh(key: &PublicKey, form: Form) -> Result<Self, RecipientError> {
        match key.algorithm() {
            Algorithm::Ed25519 => {
                let point = ed25519_point(key).ok_or(RecipientError::Degenerate)?;
                match form {
                    Form::Age => Self::from_x25519_point(point.to_montgomery()),
                    Form::Ssh => Self::in_ssh_form(key),
                }
            }
            Algorithm::Rsa => Self::in_ssh_form(key),
            other => Err(RecipientError::Algorithm(other)),
        }
    }

    /// The text that `Display` writes.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// What kind of recipient this is.
    pub fn kind(&self) -> Kind<'_> {
        match &self.parsed {
            AgeRecipient::X25519(_) | AgeRecipient::Tag(_) => Kind::Classical,
            AgeRecipient::Ssh { key, .. } => Kind::Ssh(key),
            AgeRecipient::PostQuantum(_) | AgeRecipient::TagPostQuantum(_) => Kind::PostQuantum,
            AgeRecipient::Plugin(recipient) => Kind::Plugin(recipient.plugin()),
        }
    }

    /// Whether this is the SSH key `key`, in either [`Form`].
    pub fn is_key(&self, key: &PublicKey) -> bool {
        // A key that age cannot use equals no recipient.
        [Form::Ssh, Form::Age]
            .into_iter()
            .any(|form| Self::from_ssh(key, form).is_ok_and(|recipient| recipient == *self))
    }

    /// Whether one private key opens what is sealed to either recipient.
    pub fn shares_key_with(&self, other: &Self) -> bool {
        match (self.kind(), other.kind()) {
            (Kind::Ssh(key), _) => other.is_key(key),
            (_, Kind::Ssh(key)) => self.is_key(key),
            _ => self == other,
        }
    }

    pub(crate) fn as_age(&self) -> &AgeRecipient {
        &self.parsed
    }

    pub(crate) fn is_x25519(&self) -> bool {
        matches!(self.parsed, AgeRecipient::X25519(_))
    }

    fn in_ssh_form(key: &PublicKey) -> Result<Self, RecipientError> {
        // The key is well formed and of a type that age supports, so all that age can still
        // refuse is the size of an RSA key.
        let text = key.to_string();
        let recipient = text
            .parse()
            .map_err(|_| RecipientError::RsaSize(key.bits()))?;

        let parsed = AgeRecipient::Ssh {
            recipient: Box::new(recipient),
            key: key.clone(),
        };
        Ok(Self { text, parsed })
    }

    fn from_x25519_point(point: MontgomeryPoint) -> Result<Self, RecipientError> {
        // age makes a recipient only from its text.
        let text = bech32::encode::<Bech32>(Hrp::parse_unchecked("age"), point.as_bytes())
            .map_err(|_| RecipientError::Damaged)?;
        Self::parse_age(text)
    }

    /// Parses text that starts with `age1`, and is in lower case.
    fn parse_age(text: String) -> Result<Self, RecipientError> {
        let parsed = AgeRecipient::parse(&text)?;

        // age would panic on sealing to a point of low order.
        let ends_in_x25519_point = matches!(
            parsed,
            AgeRecipient::X25519(_) | AgeRecipient::PostQuantum(_)
        );
        if ends_in_x25519_point && trailing_x25519_point(&text).is_none_or(has_low_order) {
            return Err(RecipientError::Degenerate);
        }

        Ok(Self { text, parsed })
    }

    fn parse_ssh(text: &str) -> Result<Self, RecipientError> {
        let key = text.parse::<PublicKey>().map_err(|error| match error {
            // The text may not be a key at all, and `UnknownType` would quote part of it.
            KeyError::Incomplete | KeyError::UnknownType(_) => RecipientError::Unrecognised,
            other => RecipientError::Key(other),
        })?;

        // A second line may be a second key, which must not be dropped in silence.
        if text.contains('\n') {
            return Err(RecipientError::Unrecognised);
        }
        Self::from_ssh(&key, Form::Ssh)
    }
}

impl FromStr for Recipient {
    type Err = RecipientError;

    fn from_str(text: &str) -> Result<Self, RecipientError> {
        let text = text.trim_start_matches(BYTE_ORDER_MARK).trim();
        let lowercase = text.to_ascii_lowercase();

        // age's identities start with `AGE-SECRET-KEY-` or `AGE-PLUGIN-`.
        if lowercase.starts_with("age-") || text.contains("PRIVATE KEY-----") {
            return Err(RecipientError::Private);
        }

        if lowercase.starts_with("age1") {
            Self::parse_age(lowercase)
        } else {
            Self::parse_ssh(text)
        }
    }
}

impl PartialEq for Recipient {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Recipient {}

impl Hash for Recipient {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

impl Ord for Recipient {
    fn cmp(&self, other: &Self) -> Ordering {
        self.text.cmp(&other.text)
    }
}

impl PartialOrd for Recipient {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl AsRef<str> for Recipient {
    fn as_ref(&self) -> &str {
        &self.text
    }
}

/// Gives the recipient in [`Form::Ssh`], as parsing the key's text does.
impl TryFrom<&PublicKey> for Recipient {
    type Error = RecipientError;

    fn try_from(key: &PublicKey) -> Result<Self, RecipientError> {
        Self::from_ssh(key, Form::Ssh)
    }
}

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

/// The kind of a [`Recipient`].
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Kind<'a> {
    /// An age key that is not post-quantum: `age1…`, or `age1tag1…` for a hardware key.
    Classical,
    /// An SSH key: `ssh-ed25519` or `ssh-rsa`.
    Ssh(&'a PublicKey),
    /// A post-quantum age key: `age1pq1…`, or `age1tagpq1…` for a hardware key.
    PostQuantum,
    /// A plugin's key, `age1NAME1…`. Holds the NAME of the program `age-plugin-NAME`.
    Plugin(&'a str),
}

/// The two ways in which a secret can be sealed to an Ed25519 SSH key.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Form {
    /// To the key converted to an `age1…` recipient. The file does not say which key that is.
    Age,
    /// To the key as `ssh-ed25519`, which `age -d -i KEY` opens. RSA keys have only this form.
    Ssh,
}

/// Why text or an SSH key is not a recipient.
///
/// The message never repeats the text, which may be a secret that was pasted by mistake.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum RecipientError {
    /// The text does not look like any kind of recipient.
    #[error("expected a recipient that starts age1, ssh-ed25519 or ssh-rsa")]
    Unrecognised,
    /// The text is a private key or an age identity.
    #[error("that is a private key; give its public half")]
    Private,
    /// The text starts like an age recipient, but does not decode.
    #[error("the age recipient is mistyped or cut short")]
    Damaged,
    /// The text starts like an SSH key, but does not decode.
    #[error(transparent)]
    Key(KeyError),
    /// age cannot encrypt to this type of SSH key.
    #[error("nothing can be encrypted to an {0} key; use an Ed25519 or RSA key")]
    Algorithm(Algorithm),
    /// age cannot encrypt to an RSA key of this many bits.
    #[error("age cannot encrypt to an RSA key of {0} bits")]
    RsaSize(usize),
    /// The key is not a valid point, or is one for which anyone could open what is sealed.
    #[error("the key is degenerate, and would protect nothing")]
    Degenerate,
}

/// A recipient in the type that the age library has for its kind.
#[derive(Clone)]
pub(crate) enum AgeRecipient {
    X25519(age::x25519::Recipient),
    Ssh {
        recipient: Box<age::ssh::Recipient>,
        key: PublicKey,
    },
    PostQuantum(Box<age::pq::Recipient>),
    Tag(Box<age::tag::Recipient>),
    TagPostQuantum(Box<age::tagpq::Recipient>),
    Plugin(age::plugin::Recipient),
}

impl AgeRecipient {
    /// Parses any of age's own kinds, which are all written in Bech32 (BIP 173).
    fn parse(text: &str) -> Result<Self, RecipientError> {
        // The prefix says which kind it is. In Bech32 that is everything before the last `1`.
        let (prefix, _data) = text.rsplit_once('1').ok_or(RecipientError::Damaged)?;

        let parsed = match prefix {
            "age" => text.parse().map(Self::X25519),
            "age1pq" => text.parse().map(Box::new).map(Self::PostQuantum),
            "age1tag" => text.parse().map(Box::new).map(Self::Tag),
            "age1tagpq" => text.parse().map(Box::new).map(Self::TagPostQuantum),
            _ => text.parse().map(Self::Plugin),
        };
        parsed.map_err(|_| RecipientError::Damaged)
    }
}

/// The curve point of an Ed25519 key, unless it is invalid or of small order.
fn ed25519_point(key: &PublicKey) -> Option<EdwardsPoint> {
    // The wire form of the key ends with the 32 bytes of the point (RFC 8709, section 4).
    let compressed = CompressedEdwardsY(*key.as_bytes().last_chunk()?);
    let point = compressed.decompress()?;

    if point.is_small_order() {
        return None;
    }
    Some(point)
}

/// The last 32 bytes of the data in a recipient that age has already parsed.
fn trailing_x25519_point(text: &str) -> Option<MontgomeryPoint> {
    // The checksum is cut off and not verified. age has done that, and a post-quantum recipient
    // is longer than the bech32 crate allows for a checksummed string.
    let without_checksum = &text[..text.len() - BECH32_CHECKSUM_LEN];

    // The caller refuses a recipient whose point cannot be read, whatever the reason.
    let decoded = CheckedHrpstring::new::<NoChecksum>(without_checksum).ok()?;
    let data: Vec<u8> = decoded.byte_iter().collect();
    Some(MontgomeryPoint(*data.last_chunk()?))
}

/// Whether every sender would get the same shared secret, all zeros (RFC 7748, section 6.1).
fn has_low_order(point: MontgomeryPoint) -> bool {
    // Any scalar will do, because clamping makes it a multiple of the cofactor.
    point.mul_clamped([1; 32]).to_bytes() == [0; 32]
}

const BECH32_CHECKSUM_LEN: usize = 6;
const BYTE_ORDER_MARK: char = '\u{feff}';
