//! One key's entry in the manifest.

use serde::Serialize;
use serde_json::{Map, Value, json};
use vault::Recipient;

use crate::{Error, Mech, SetOptions, Slug, Timestamp, Ttl, Vault};

/// What the manifest says of one key. It never holds the value.
///
/// It serialises as it is stored, with defaults filled in.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[serde(transparent)]
pub struct Entry(Map<String, Value>);

impl Entry {
    /// The key's full name, as stored.
    pub fn slug(&self) -> &str {
        self.text("slug").unwrap_or("")
    }

    /// Where its value is kept.
    pub fn vault(&self) -> Vault {
        self.text("vault").unwrap_or("").to_owned().into()
    }

    /// How its value becomes a credential.
    pub fn mech(&self) -> Mech {
        self.text("mech").unwrap_or("").to_owned().into()
    }

    /// Says why the key cannot be unlocked here, if its vault or its mech is not supported.
    pub fn unsupported(&self) -> Option<String> {
        let error = self.vault().choose_mech(Some(&self.mech())).err()?;
        Some(error.to_string())
    }

    /// The longest that the key may stay unlocked.
    ///
    /// A cap that cannot be read is an error, so that it is never taken for the lack of one.
    pub fn max_duration(&self) -> Result<Option<Ttl>, Error> {
        let text = match &self.0[MAX_DURATION] {
            Value::Null => return Ok(None),
            Value::String(text) => text,
            // Any other JSON is invalid. Parsing "" gives the error that describes a duration.
            _ => "",
        };
        text.parse().map(Some)
    }

    /// The value's id in an external vault, such as 1Password.
    pub(crate) fn exid(&self) -> Option<&str> {
        self.text("exid")
    }

    /// The one recipient that the value is encrypted to, in place of the store's.
    pub(crate) fn vault_recipient(&self) -> Option<&str> {
        let in_meta = self.0[META][VAULT_RECIPIENT].as_str();
        in_meta.or(self.text(VAULT_RECIPIENT))
    }

    /// Whether the vault recipient is one that has since been removed from the store.
    pub(crate) fn has_removed_recipient(&self) -> bool {
        self.vault_recipient()
            .is_some_and(|recipient| self.0[META][REMOVED_RECIPIENT] == recipient)
    }

    pub(crate) fn mark_recipient_removed(&mut self) {
        self.set_meta(REMOVED_RECIPIENT, json!(self.vault_recipient()));
    }

    /// The entry for a key that is being set.
    ///
    /// The `old` entry's cap and vault recipient stay unless `options` replaces them, and so do
    /// its unknown fields.
    pub(crate) fn updated(
        old: Option<Self>,
        slug: &Slug,
        options: &SetOptions,
        mech: &Mech,
        exid: Option<String>,
    ) -> Self {
        let mut entry = old.unwrap_or_else(|| Self::with_defaults(&slug.to_string()));
        entry.set("mech", json!(mech));
        entry.set("vault", json!(options.vault));
        entry.set("exid", json!(exid));
        entry.set("env", json!(slug.env.name()));
        entry.set("org", json!(slug.org));

        let now = json!(Timestamp::now());
        if !entry.0.contains_key("createdAt") {
            entry.set("createdAt", now.clone());
        }
        entry.set("updatedAt", now);

        if let Some(cap) = options.max_duration {
            entry.set(MAX_DURATION, json!(cap.to_string()));
        }

        let new_recipient = options.vault_recipient.as_ref().map(Recipient::to_string);
        let old_recipient = entry.vault_recipient().map(str::to_owned);
        if let Some(recipient) = new_recipient.or(old_recipient) {
            entry.0.retain(|field, _| field != VAULT_RECIPIENT);
            entry.set_meta(VAULT_RECIPIENT, json!(recipient));
        }
        entry
    }

    pub(super) fn from_stored(slug: &str, stored: &Value) -> Self {
        let mut entry = Self::with_defaults(slug);
        if let Value::Object(fields) = stored {
            entry.0.extend(fields.clone());
        }

        // The slug that an entry is filed under counts, whatever the entry itself says.
        entry.set("slug", json!(slug));
        entry
    }

    pub(super) fn into_stored(self) -> Value {
        Value::Object(self.0)
    }

    /// An entry with the default for each field.
    ///
    /// Every entry starts from this one, so indexing by these names cannot panic.
    fn with_defaults(slug: &str) -> Self {
        let mut entry = Self(Map::new());
        entry.set("slug", json!(slug));
        entry.set("mech", json!(""));
        entry.set("vault", json!(""));
        entry.set("exid", Value::Null);
        entry.set("env", json!("all"));
        entry.set("org", json!("unknown"));
        entry.set(META, Value::Null);
        entry.set(MAX_DURATION, Value::Null);
        entry
    }

    fn text(&self, field: &str) -> Option<&str> {
        self.0.get(field)?.as_str()
    }

    fn set(&mut self, field: &str, value: Value) {
        self.0.insert(field.into(), value);
    }

    /// Sets a field of the `meta` object, the only place where the original tool keeps fields that
    /// it does not know.
    fn set_meta(&mut self, field: &str, value: Value) {
        let meta = &mut self.0[META];
        if !meta.is_object() {
            *meta = json!({});
        }
        meta[field] = value;
    }
}

const MAX_DURATION: &str = "maxDuration";
const META: &str = "meta";
const REMOVED_RECIPIENT: &str = "removedRecipient";
const VAULT_RECIPIENT: &str = "vaultRecipient";
