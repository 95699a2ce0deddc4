//! The host manifest. It is kept as JSON, so that whatever is not understood survives a rewrite.

use std::fmt;
use std::path::Path;

use keymat::PublicKey;
use safefs::Printable;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use vault::{Kind, Recipient};

use super::Sidecar;
use crate::{Error, Mech, Owner, Secret, SetOptions, Slug, Timestamp, Ttl, Vault};

#[derive(Deserialize, Serialize)]
pub(crate) struct Manifest {
    #[serde(default)]
    uri: String,
    #[serde(default)]
    owner: Value,
    #[serde(rename = "recipients")]
    pub(crate) holders: Vec<NamedRecipient>,
    #[serde(alias = "keys")]
    hosts: Map<String, Value>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

/// One of the recipients that a store is encrypted to.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct NamedRecipient {
    mech: String,
    pubkey: String,
    label: String,
    #[serde(default)]
    added_at: String,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

/// What the manifest says of one key. It serialises as it is stored, with defaults filled in.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Entry(Map<String, Value>);

impl Manifest {
    pub(crate) fn new(uri: String, owner: &Owner, holders: Vec<NamedRecipient>) -> Self {
        Self {
            uri,
            owner: json!(owner),
            holders,
            hosts: Map::new(),
            unknown: Map::new(),
        }
    }

    pub(crate) fn parse(plain: &[u8], path: &Path) -> Result<Self, Error> {
        let plain = plain.strip_prefix(b"\xef\xbb\xbf").unwrap_or(plain);
        let mut manifest: Self =
            serde_json::from_slice(plain).map_err(|error| Error::json(path, &error))?;
        if manifest.uri.is_empty() {
            manifest.uri = format!(
                "~/.rhachet/keyrack/{}",
                path.file_name().unwrap_or_default().display()
            );
        }
        Ok(manifest)
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        Secret::json_of(self, true).expose().to_vec()
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.hosts
            .iter()
            .map(|(slug, stored)| Entry::new(slug, stored))
    }

    pub(crate) fn slugs(&self) -> impl Iterator<Item = Slug> {
        self.hosts
            .keys()
            .filter_map(|text| Slug::recognise(text)?.ok())
    }

    pub(crate) fn has(&self, slug: &Slug) -> bool {
        self.hosts.contains_key(&slug.to_string())
    }

    pub(crate) fn get(&self, slug: &Slug) -> Option<Entry> {
        let text = slug.to_string();
        self.hosts
            .get(&text)
            .map(|stored| Entry::new(&text, stored))
    }

    pub(crate) fn remove(&mut self, slug: &Slug) -> bool {
        self.hosts.shift_remove(&slug.to_string()).is_some()
    }

    /// Records that an entry's vault recipient has been removed from the store.
    pub(crate) fn distrust_recipient(&mut self, entry: &Entry) {
        let mut fields = entry.0.clone();
        if !fields["meta"].is_object() {
            fields["meta"] = json!({});
        }
        fields["meta"][REMOVED_RECIPIENT] = json!(entry.vault_recipient());
        self.hosts.insert(entry.slug().into(), fields.into());
    }

    /// Writes an entry. A cap, a vault recipient and unknown fields stay unless `setting` replaces them.
    pub(crate) fn set(
        &mut self,
        slug: &Slug,
        setting: &SetOptions,
        mech: &Mech,
        exid: Option<String>,
    ) -> Entry {
        let (now, old) = (json!(Timestamp::now()), self.get(slug));
        let kept = old
            .as_ref()
            .and_then(|old| old.vault_recipient().map(str::to_owned));
        let mut entry = old
            .unwrap_or_else(|| Entry::new(&slug.to_string(), &Value::Null))
            .0;
        entry.extend([
            ("mech".into(), json!(mech)),
            ("vault".into(), json!(setting.vault)),
            ("exid".into(), json!(exid)),
            ("env".into(), json!(slug.env.name())),
            ("org".into(), json!(slug.org)),
        ]);
        entry.entry("createdAt").or_insert(now.clone());
        entry.insert("updatedAt".into(), now);
        if let Some(cap) = setting.max_duration {
            entry["maxDuration"] = json!(cap.to_string());
        }
        // The original drops fields that it does not know, but keeps `meta`.
        if let Some(recipient) = setting
            .vault_recipient
            .as_ref()
            .map(Recipient::to_string)
            .or(kept)
        {
            entry.shift_remove(VAULT_RECIPIENT);
            if !entry["meta"].is_object() {
                entry["meta"] = json!({});
            }
            entry["meta"][VAULT_RECIPIENT] = json!(recipient);
        }
        self.hosts.insert(slug.to_string(), entry.clone().into());
        Entry(entry)
    }
}

impl Entry {
    fn new(slug: &str, stored: &Value) -> Self {
        let defaults = json!({
            "slug": slug, "mech": "", "vault": "", "exid": null, "env": "all", "org": "unknown",
            "meta": null, "maxDuration": null,
        });
        let mut fields = defaults.as_object().cloned().unwrap_or_default();
        fields.extend(stored.as_object().cloned().unwrap_or_default());
        fields["slug"] = json!(slug);
        Self(fields)
    }

    /// The key's full name, as stored.
    pub fn slug(&self) -> &str {
        self.text("slug").unwrap_or_default()
    }

    /// Where its value is kept.
    pub fn vault(&self) -> Vault {
        self.text("vault").unwrap_or_default().to_owned().into()
    }

    /// How its value becomes a credential.
    pub fn mech(&self) -> Mech {
        self.text("mech").unwrap_or_default().to_owned().into()
    }

    /// Why it cannot be unlocked here, if it cannot.
    pub fn unsupported(&self) -> Option<String> {
        match (self.vault(), self.mech()) {
            (vault @ Vault::Other(_), _) => Some(format!("the vault {vault} is unsupported")),
            (vault, mech) if !vault.mechs().contains(&mech) => {
                Some(format!("the mech {mech} is unsupported in {vault}"))
            }
            _ => None,
        }
    }

    /// The longest that it may stay unlocked. A cap that cannot be read is an error, not no cap.
    pub fn max_duration(&self) -> Result<Option<Ttl>, Error> {
        let cap = Some(&self.0["maxDuration"]).filter(|cap| !cap.is_null());
        cap.map(|cap| cap.as_str().unwrap_or_default().parse())
            .transpose()
    }

    pub(crate) fn exid(&self) -> Option<&str> {
        self.text("exid")
    }

    /// The one recipient that the value is encrypted to, in place of the store's.
    pub(crate) fn vault_recipient(&self) -> Option<&str> {
        self.0["meta"][VAULT_RECIPIENT]
            .as_str()
            .or(self.text(VAULT_RECIPIENT))
    }

    pub(crate) fn has_removed_recipient(&self) -> bool {
        self.vault_recipient()
            .is_some_and(|pinned| self.0["meta"][REMOVED_RECIPIENT] == pinned)
    }

    fn text(&self, field: &str) -> Option<&str> {
        self.0.get(field)?.as_str()
    }
}

impl NamedRecipient {
    pub(crate) fn new(recipient: &Recipient, label: &str) -> Self {
        let mech = match recipient.kind() {
            Kind::Ssh(_) => "ssh",
            Kind::Plugin("yubikey") => "yubikey",
            _ => "age",
        };
        let (pubkey, added_at) = (recipient.to_string(), Timestamp::now().to_string());
        Self {
            mech: mech.into(),
            pubkey,
            label: label.into(),
            added_at,
            unknown: Map::new(),
        }
    }

    /// The name that the user gave it.
    pub fn label(&self) -> &str {
        &self.label
    }

    pub(crate) fn recipient(&self) -> Result<Recipient, Error> {
        self.pubkey.parse().map_err(|error| {
            let label = Printable(self.label.as_bytes()).shell_word();
            Error::precondition(format_args!(
                "nothing can be encrypted to the recipient {label}: {error}"
            ))
            .remedied_by(format_args!(
                "remove it with: keyrack recipient del --label {label}"
            ))
        })
    }

    /// Marks this as the agent's way to `key`, so that the two go together even without the sidecar.
    pub(crate) fn enrolling(mut self, key: &PublicKey) -> Self {
        self.unknown.insert(ENROLS.into(), key.to_string().into());
        self
    }

    pub(crate) fn enrolled_key(&self, sidecar: &Sidecar) -> Option<PublicKey> {
        let known = sidecar
            .enrolments
            .iter()
            .find(|enrolment| self.is(enrolment.recipient()));
        known
            .map(|enrolment| enrolment.key().clone())
            .or_else(|| self.unknown.get(ENROLS)?.as_str()?.parse().ok())
    }

    pub(crate) fn is(&self, recipient: &Recipient) -> bool {
        self.recipient().is_ok_and(|own| own == *recipient)
    }
}

/// Writes the label, the kind and the key. An SSH key appears as its fingerprint.
impl fmt::Display for NamedRecipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [label, mech, key] =
            [&self.label, &self.mech, &self.pubkey].map(|text| Printable::excerpt(text.as_bytes()));
        match self.recipient().as_ref().map(Recipient::kind) {
            Ok(Kind::Ssh(key)) => write!(f, "{label} ({mech}) {}", key.fingerprint()),
            _ => write!(f, "{label} ({mech}) {key}"),
        }
    }
}

const VAULT_RECIPIENT: &str = "vaultRecipient";
const REMOVED_RECIPIENT: &str = "removedRecipient";
const ENROLS: &str = "enrols";
