//! The store's manifest, which lists its recipients and has an entry for each key.
//!
//! The entries and any unknown fields are kept as JSON, so that what another tool wrote survives
//! a rewrite.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{Entry, Layout, NamedRecipient};
use crate::{Env, Error, Owner, Secret, Slug};

#[derive(Deserialize, Serialize)]
pub(crate) struct Manifest {
    /// The manifest's own path, which the original tool expects to find here.
    #[serde(default)]
    uri: String,
    #[serde(default)]
    owner: Value,
    pub(crate) recipients: Vec<NamedRecipient>,
    /// The entries, by slug.
    #[serde(rename = "hosts", alias = "keys")]
    entries: Map<String, Value>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

impl Manifest {
    pub(super) fn new(path: &Path, owner: &Owner, recipients: Vec<NamedRecipient>) -> Self {
        Self {
            uri: uri_of(path),
            owner: json!(owner),
            recipients,
            entries: Map::new(),
            unknown: Map::new(),
        }
    }

    pub(super) fn parse(json: &[u8], path: &Path) -> Result<Self, Error> {
        let json = json.strip_prefix(BYTE_ORDER_MARK).unwrap_or(json);
        let mut manifest: Self =
            serde_json::from_slice(json).map_err(|error| Error::invalid_json(path, &error))?;

        if manifest.uri.is_empty() {
            manifest.uri = uri_of(path);
        }
        Ok(manifest)
    }

    pub(super) fn to_json(&self) -> Secret {
        Secret::pretty_json(self)
    }

    /// Every entry, in the order in which they are stored.
    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.entries
            .iter()
            .map(|(slug, stored)| Entry::from_stored(slug, stored))
    }

    pub(crate) fn sorted_entries(&self) -> Vec<Entry> {
        let mut entries: Vec<_> = self.entries().collect();
        entries.sort_by(|a, b| a.slug().cmp(b.slug()));
        entries
    }

    /// The entries' slugs. One that another tool wrote, and that is not valid here, is left out.
    pub(crate) fn slugs(&self) -> impl Iterator<Item = Slug> {
        self.entries
            .keys()
            .filter_map(|text| Slug::recognise(text)?.ok())
    }

    pub(crate) fn contains(&self, slug: &Slug) -> bool {
        self.entries.contains_key(&slug.to_string())
    }

    pub(crate) fn get(&self, slug: &Slug) -> Option<Entry> {
        let slug = slug.to_string();
        let stored = self.entries.get(&slug)?;
        Some(Entry::from_stored(&slug, stored))
    }

    /// The stored key that serves a request for `slug`: that key itself, or its fallback.
    pub(crate) fn resolve(&self, slug: &Slug) -> Option<(Slug, Entry)> {
        if let Some(entry) = self.get(slug) {
            return Some((slug.clone(), entry));
        }

        // Asking for a sudo key must not unlock any other.
        if slug.env == Env::Sudo {
            return None;
        }

        let fallback = slug.fallback()?;
        let entry = self.get(&fallback)?;
        Some((fallback, entry))
    }

    /// Adds an entry, or replaces the one with the same slug.
    pub(crate) fn insert(&mut self, entry: Entry) {
        let slug = entry.slug().to_owned();
        self.entries.insert(slug, entry.into_stored());
    }

    /// Removes an entry, and returns whether there was one.
    pub(crate) fn remove(&mut self, slug: &Slug) -> bool {
        let slug = slug.to_string();
        let was_there = self.entries.contains_key(&slug);

        // With serde_json's `preserve_order`, `remove` would reorder the other entries.
        self.entries.retain(|other, _| *other != slug);
        was_there
    }

    pub(crate) fn recipient_labelled(&self, label: &str) -> Option<&NamedRecipient> {
        self.recipients.iter().find(|named| named.label() == label)
    }
}

fn uri_of(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    format!("~/{}/{}", Layout::ROOT, name.display())
}

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
