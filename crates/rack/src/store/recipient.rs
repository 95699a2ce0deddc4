//! A recipient as the manifest lists it, with its label.

use std::fmt;

use keymat::PublicKey;
use safefs::Printable;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use vault::{Enrolment, Kind, Recipient};

use super::Sidecar;
use crate::names::is_printable;
use crate::{Error, ErrorKind, Timestamp};

/// One of the public keys that a store is encrypted to, with the label that the user gave it.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct NamedRecipient {
    /// The kind of key, as the original tool names it.
    mech: String,
    /// Kept as text, so that a recipient of an unknown kind can still be listed and removed.
    pubkey: String,
    label: String,
    #[serde(default)]
    added_at: String,
    #[serde(flatten)]
    other_fields: Map<String, Value>,
}

impl NamedRecipient {
    /// The name that the user gave it.
    pub fn label(&self) -> &str {
        &self.label
    }

    pub(crate) fn new(recipient: &Recipient, label: &str) -> Self {
        let mech = match recipient.kind() {
            Kind::Ssh(_) => "ssh",
            Kind::Plugin("yubikey") => "yubikey",
            _ => "age",
        };

        Self {
            mech: mech.into(),
            pubkey: recipient.to_string(),
            label: label.into(),
            added_at: Timestamp::now().to_string(),
            other_fields: Map::new(),
        }
    }

    /// The recipient through which ssh-agent opens the store.
    ///
    /// It records the enrolled key, so that the two are removed together even if the sidecar is
    /// lost.
    pub(crate) fn for_enrolment(enrolment: &Enrolment, label: &str) -> Self {
        let mut named = Self::new(enrolment.recipient(), label);
        let key = enrolment.key().to_string();
        named.other_fields.insert(ENROLLED_KEY.into(), key.into());
        named
    }

    pub(crate) fn recipient(&self) -> Result<Recipient, Error> {
        self.pubkey.parse::<Recipient>().map_err(|error| {
            let label = Printable(self.label.as_bytes()).shell_word();
            let message = format!("nothing can be encrypted to the recipient {label}: {error}");
            let remedy = format!("remove it with: keyrack recipient del --label {label}");
            Error::new(ErrorKind::UnusableRecipient, message)
                .with_remedy(remedy)
                .with_source(error)
        })
    }

    /// The SSH key that this recipient is derived from, if it is an enrolment.
    pub(crate) fn enrolled_key(&self, sidecar: &Sidecar) -> Option<PublicKey> {
        if let Some(enrolment) = sidecar.enrolment_of(self) {
            return Some(enrolment.key().clone());
        }

        // A record that does not parse names no key, and so is the same as no record.
        self.other_fields.get(ENROLLED_KEY)?.as_str()?.parse().ok()
    }

    pub(crate) fn is(&self, recipient: &Recipient) -> bool {
        self.recipient().is_ok_and(|own| own == *recipient)
    }
}

/// Writes the label, the kind and the key. An SSH key appears as its fingerprint.
impl fmt::Display for NamedRecipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = Printable::excerpt(self.label.as_bytes());
        let mech = Printable::excerpt(self.mech.as_bytes());
        write!(f, "{label} ({mech}) ")?;

        if let Ok(recipient) = self.recipient()
            && let Kind::Ssh(key) = recipient.kind()
        {
            write!(f, "{}", key.fingerprint())
        } else {
            f.write_str(&Printable::excerpt(self.pubkey.as_bytes()))
        }
    }
}

/// The recipients that parse, for comparing keys.
///
/// The others match no key, and are reported when something is to be encrypted to them.
pub(crate) fn usable_recipients(named: &[NamedRecipient]) -> Vec<Recipient> {
    named
        .iter()
        .filter_map(|named| named.recipient().ok())
        .collect()
}

pub(crate) fn check_label(label: &str) -> Result<(), Error> {
    if !(1..=128).contains(&label.len()) || !is_printable(label) {
        return Err(Error::invalid_argument(
            "a label has 1 to 128 printable characters",
        ));
    }
    Ok(())
}

const ENROLLED_KEY: &str = "enrols";
