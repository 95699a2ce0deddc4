//! Derives an age identity from a signature, so that a key in ssh-agent can open files.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use hkdf::Hkdf;
use keymat::{Algorithm, PublicKey, SignError, Signer};
use sha2::Sha256;
use zeroize::{Zeroize, Zeroizing};

use crate::{Identity, Recipient};

/// The record that lets an Ed25519 key in ssh-agent open sealed files.
///
/// An agent can sign, but cannot decrypt. However, an Ed25519 key always gives the same signature
/// for the same message. So the key signs a fixed label and a random salt, and HKDF turns the
/// signature into an ordinary `age1…` identity. An enrolment holds the salt, the SSH public key
/// and the recipient of that identity.
///
/// Anyone who reads the enrolment and can use the agent once has the identity for good, so store
/// the enrolment privately. The identity is lost if the enrolment is, so seal to another recipient
/// as well.
///
/// `Display` and `FromStr` write and read the stored form, which is one line:
/// `v1 ssh-ed25519 KEY SALT RECIPIENT`.
#[derive(Clone, Eq, Hash, PartialEq)]
pub struct Enrolment {
    key: PublicKey,
    salt: Salt,
    recipient: Recipient,
}

type Salt = [u8; 16];

impl Enrolment {
    /// Enrols the key of `signer` under a fresh salt. This takes two signatures.
    pub fn new(signer: &dyn Signer) -> Result<Self, EnrolError> {
        let mut salt = Salt::default();
        getrandom::fill(&mut salt).map_err(|error| SignError::Other(error.into()))?;

        let identity = derive_identity(signer, &salt)?;
        let recipient = identity.recipient().ok_or(EnrolError::Malformed)?;
        let enrolment = Self {
            key: signer.public_key().clone(),
            salt,
            recipient: recipient.clone(),
        };

        // A signer may add randomness to its signatures, and would then never give this identity
        // again. Find that out now, before anything is sealed to it.
        enrolment.identity(signer)?;
        Ok(enrolment)
    }

    /// The SSH key that was enrolled.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// The recipient to seal to. Sealing does not need the agent.
    pub fn recipient(&self) -> &Recipient {
        &self.recipient
    }

    /// Derives the identity that opens what is sealed to [`Self::recipient`].
    ///
    /// This takes one signature.
    pub fn identity(&self, signer: &dyn Signer) -> Result<Identity, EnrolError> {
        let identity = derive_identity(signer, &self.salt)?;
        if identity.recipient() != Some(&self.recipient) {
            return Err(EnrolError::Unrepeatable);
        }
        Ok(identity)
    }

    /// Parses the fields that follow `v1` in the stored form.
    fn parse_v1(fields: &[&str]) -> Result<Self, EnrolError> {
        let [key_type, key_base64, salt, recipient] = fields else {
            return Err(EnrolError::Malformed);
        };

        let key = format!("{key_type} {key_base64}");
        let salt = STANDARD_NO_PAD
            .decode(salt)
            .map_err(|_| EnrolError::Malformed)?;

        Ok(Self {
            key: key.parse().map_err(|_| EnrolError::Malformed)?,
            salt: salt.try_into().map_err(|_| EnrolError::Malformed)?,
            recipient: recipient.parse().map_err(|_| EnrolError::Malformed)?,
        })
    }
}

impl FromStr for Enrolment {
    type Err = EnrolError;

    fn from_str(line: &str) -> Result<Self, EnrolError> {
        let words: Vec<&str> = line.split_whitespace().collect();
        match words.as_slice() {
            ["v1", fields @ ..] => Self::parse_v1(fields),
            [version, ..] if is_later_version(version) => Err(EnrolError::Version),
            _ => Err(EnrolError::Malformed),
        }
    }
}

impl fmt::Display for Enrolment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let salt = STANDARD_NO_PAD.encode(self.salt);
        write!(f, "v1 {} {salt} {}", self.key, self.recipient)
    }
}

impl fmt::Debug for Enrolment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Enrolment")
            .field("key", &self.key)
            .finish_non_exhaustive()
    }
}

/// Why an enrolment could not be made, read or used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EnrolError {
    /// The key is of this type, and only Ed25519 keys can be enrolled.
    #[error("only a plain Ed25519 key can unlock through ssh-agent, and this is {0}")]
    Algorithm(Algorithm),
    /// The signer failed to sign.
    #[error(transparent)]
    Sign(#[from] SignError),
    /// The signature is invalid, or differs from the one that was made at enrolment.
    #[error("the key does not give the same signature every time, so it cannot unlock anything")]
    Unrepeatable,
    /// The stored form is damaged.
    #[error("the enrolment is damaged")]
    Malformed,
    /// The stored form is of a later version.
    #[error("the enrolment was made by a newer version; upgrade to use it")]
    Version,
}

/// Has `signer` sign the salt, and turns the signature into an identity.
fn derive_identity(signer: &dyn Signer, salt: &Salt) -> Result<Identity, EnrolError> {
    let key = signer.public_key();
    if key.algorithm() != Algorithm::Ed25519 {
        return Err(EnrolError::Algorithm(key.algorithm()));
    }

    // The signature is verified, because a faulty agent might return bytes that anyone can guess.
    let message = [LABEL, salt].concat();
    let signature = signer.sign(&message)?;
    key.verify(&message, &signature)
        .map_err(|_| EnrolError::Unrepeatable)?;

    // HKDF (RFC 5869), with an `info` that ties the result to this purpose and this key. The
    // signature and the hash's state are as secret as the identity, and wipe themselves on drop.
    let fingerprint = key.fingerprint().to_string();
    let mut scalar = Zeroizing::new([0; 32]);
    let (mut extracted, hkdf) = Hkdf::<Sha256>::extract(Some(salt), signature.as_bytes());
    extracted.as_mut_slice().zeroize();
    hkdf.expand_multi_info(&[LABEL, fingerprint.as_bytes()], scalar.as_mut_slice())
        .map_err(|_| EnrolError::Malformed)?;

    Identity::from_x25519_scalar(scalar.as_slice()).map_err(|_| EnrolError::Malformed)
}

/// Whether `word` is `v2`, `v3` or the like.
fn is_later_version(word: &str) -> bool {
    let Some(digits) = word.strip_prefix('v') else {
        return false;
    };
    digits.parse::<u32>().is_ok_and(|version| version > 1)
}

/// Domain separator. SSH login data starts with a small length and SSHSIG data with `SSHSIG`, so
/// neither can start with this.
const LABEL: &[u8] = b"keymat-vault agent identity v1\0";
