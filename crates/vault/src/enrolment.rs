use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use hkdf::Hkdf;
use keymat::{Algorithm, PublicKey, SignError, Signer};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::{Identity, Recipient};

/// What it takes, besides a signature, to open files through ssh-agent.
///
/// An agent cannot decrypt, but an Ed25519 signature is the same every time. The
/// signature over a label and a random salt goes through HKDF to give an ordinary
/// `age1…` identity. Whoever has both the salt and one use of the agent has that
/// identity for good, so store this privately, and keep another recipient too.
///
/// `Display` and `FromStr` give its stored form, one line that starts with its version.
#[derive(Clone, Eq, PartialEq)]
pub struct Enrolment {
    key: PublicKey,
    salt: [u8; 16],
    recipient: Recipient,
}

/// Why no identity was derived.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EnrolError {
    /// Other keys do not sign repeatably.
    #[error("only a plain Ed25519 key can unlock through ssh-agent, and this is {0}")]
    Algorithm(Algorithm),
    /// There is no signature.
    #[error(transparent)]
    Sign(#[from] SignError),
    /// The signature is wrong, or differs from an earlier one.
    #[error("the key does not give the same signature every time, so it cannot unlock anything")]
    Unrepeatable,
    /// The stored form is damaged.
    #[error("the enrolment is damaged")]
    Malformed,
    /// The stored form is of a later version.
    #[error("the enrolment was made by a newer version; upgrade to use it")]
    Version,
}

impl Enrolment {
    /// Enrols a key under a fresh salt. It signs twice, to show that it signs repeatably.
    pub fn new(signer: &dyn Signer) -> Result<Self, EnrolError> {
        let mut salt = [0; 16];
        getrandom::fill(&mut salt).map_err(|error| SignError::Other(error.into()))?;
        let recipient = derive(signer, &salt)?
            .recipient()
            .cloned()
            .ok_or(EnrolError::Malformed)?;
        let enrolment = Self {
            key: signer.public_key().clone(),
            salt,
            recipient,
        };
        enrolment.identity(signer).map(|_| enrolment)
    }

    /// The SSH key that was enrolled.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// What to seal to. Sealing needs no agent.
    pub fn recipient(&self) -> &Recipient {
        &self.recipient
    }

    /// Derives the identity, at the cost of one signature.
    pub fn identity(&self, signer: &dyn Signer) -> Result<Identity, EnrolError> {
        let identity = derive(signer, &self.salt)?;
        (identity.recipient() == Some(&self.recipient))
            .then_some(identity)
            .ok_or(EnrolError::Unrepeatable)
    }
}

fn derive(signer: &dyn Signer, salt: &[u8; 16]) -> Result<Identity, EnrolError> {
    let key = signer.public_key();
    if key.algorithm() != Algorithm::Ed25519 {
        return Err(EnrolError::Algorithm(key.algorithm()));
    }
    let message = [LABEL, salt].concat();
    let signature = signer.sign(&message)?;
    key.verify(&message, &signature)
        .map_err(|_| EnrolError::Unrepeatable)?;
    let mut scalar = Zeroizing::new([0; 32]);
    Hkdf::<Sha256>::new(Some(salt), signature.as_bytes())
        .expand_multi_info(
            &[LABEL, key.fingerprint().to_string().as_bytes()],
            &mut *scalar,
        )
        .map_err(|_| EnrolError::Malformed)?;
    Identity::from_scalar(&*scalar).map_err(|_| EnrolError::Malformed)
}

impl fmt::Display for Enrolment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "v1 {} {} {}",
            self.key,
            STANDARD_NO_PAD.encode(self.salt),
            self.recipient
        )
    }
}

impl FromStr for Enrolment {
    type Err = EnrolError;

    fn from_str(line: &str) -> Result<Self, EnrolError> {
        let parse = |key: &str, salt, recipient: &str| {
            let salt = STANDARD_NO_PAD.decode(salt).ok()?.try_into().ok()?;
            Some(Self {
                key: key.parse().ok()?,
                salt,
                recipient: recipient.parse().ok()?,
            })
        };
        let is_later =
            |word: &str| word.strip_prefix('v').and_then(|n| n.parse().ok()) > Some(1_u32);
        match *line.split_whitespace().collect::<Vec<_>>() {
            ["v1", kind, key, salt, recipient] => {
                parse(&format!("{kind} {key}"), salt, recipient).ok_or(EnrolError::Malformed)
            }
            [version, ..] if is_later(version) => Err(EnrolError::Version),
            _ => Err(EnrolError::Malformed),
        }
    }
}

impl fmt::Debug for Enrolment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Enrolment")
            .field("key", &self.key)
            .finish_non_exhaustive()
    }
}

/// No SSH login starts so, since its first four bytes are a small length, and nor does SSHSIG.
const LABEL: &[u8] = b"keymat-vault agent identity v1\0";
