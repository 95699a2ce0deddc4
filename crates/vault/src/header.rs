//! Reads whom a file is sealed to, without any key.
//!
//! The header of an age file has a *stanza* for each recipient, which holds the file key encrypted
//! to that recipient. A stanza for an SSH key carries a short hash of the key. An `X25519` stanza,
//! which is for an `age1…` recipient, is anonymous.

use std::cell::RefCell;
use std::iter;

use age::DecryptError;
use age_core::format::{FileKey, Stanza};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use keymat::{Algorithm, PublicKey};
use sha2::{Digest, Sha256};

use crate::{Kind, OpenError, Recipient, armor};

/// What anyone can see of a sealed file's recipients.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Header {
    stanzas: Vec<StanzaLabel>,
}

impl Header {
    /// Reads the header of an age file, armored or not.
    pub fn read(sealed: &[u8]) -> Result<Self, OpenError> {
        let decryptor = armor::decryptor(sealed)?;

        // age shows the stanzas only to an identity. The recorder opens none of them, so
        // decrypting always fails, and the error says nothing about the file.
        let recorder = StanzaRecorder::default();
        let _ = decryptor.decrypt(iter::once(&recorder as &dyn age::Identity));

        Ok(Self {
            stanzas: recorder.0.into_inner(),
        })
    }

    /// Whether at least one of `recipients` is certainly missing from the file.
    ///
    /// `false` does not prove that all are there: the stanzas of `age1…` recipients can only be
    /// counted, and those of plugins cannot be checked at all.
    pub fn lacks_any(&self, recipients: &[Recipient]) -> bool {
        let x25519_recipients = recipients.iter().filter(|recipient| recipient.is_x25519());
        if x25519_recipients.count() > self.count_x25519_stanzas() {
            return true;
        }

        recipients.iter().any(|recipient| match recipient.kind() {
            Kind::Ssh(key) => !self.has_ssh_stanza_for(key),
            _ => false,
        })
    }

    /// Whether a stanza is labelled with the type and the hash of `key`.
    pub(crate) fn has_ssh_stanza_for(&self, key: &PublicKey) -> bool {
        let digest = Sha256::digest(key.as_bytes());
        let key_hash = STANDARD_NO_PAD.encode(&digest[..SSH_KEY_HASH_LEN]);

        self.stanzas.iter().any(|stanza| {
            stanza.kind == key.algorithm().name() && stanza.first_argument == key_hash
        })
    }

    /// Whether an anonymous stanza could be for `key`, converted to an `age1…` recipient.
    pub(crate) fn may_have_x25519_stanza_for(&self, key: &PublicKey) -> bool {
        key.algorithm() == Algorithm::Ed25519 && self.count_x25519_stanzas() > 0
    }

    fn count_x25519_stanzas(&self) -> usize {
        self.stanzas
            .iter()
            .filter(|stanza| stanza.kind == "X25519")
            .count()
    }
}

/// The part of a stanza that hints at its recipient.
#[derive(Clone, Debug, Eq, PartialEq)]
struct StanzaLabel {
    /// The type of the stanza, such as `X25519` or `ssh-ed25519`.
    kind: String,
    /// For an SSH key, this is the key's hash. It is empty if the stanza has no arguments.
    first_argument: String,
}

/// An identity that opens nothing, and records each stanza that it is offered.
#[derive(Default)]
struct StanzaRecorder(RefCell<Vec<StanzaLabel>>);

impl age::Identity for StanzaRecorder {
    fn unwrap_stanza(&self, stanza: &Stanza) -> Option<Result<FileKey, DecryptError>> {
        self.0.borrow_mut().push(StanzaLabel {
            kind: stanza.tag.clone(),
            first_argument: stanza.args.first().cloned().unwrap_or_default(),
        });
        None
    }
}

/// How many bytes of an SSH key's SHA-256 hash age puts in a stanza.
const SSH_KEY_HASH_LEN: usize = 4;
