//! The `os.direct` vault, which keeps all of its values unencrypted in one JSON file.

use std::collections::BTreeMap;

use safefs::{Input, Limit};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Backend, Batch, NewValue, ReadResult, Retention, StoredValue};
use crate::store::{Changes, Layout};
use crate::{Entry, Error, ErrorKind, Mech, Rack, Secret, Timestamp};

pub(super) struct Direct;

impl Backend for Direct {
    fn mechs(&self) -> &'static [Mech] {
        &[Mech::Replica]
    }

    fn is_encrypted(&self) -> bool {
        false
    }

    fn retention(&self) -> Retention {
        Retention::Durable
    }

    fn read(&self, rack: &mut Rack, entries: &[&Entry]) -> Result<Vec<ReadResult>, Error> {
        // A damaged file is an error for each of its keys, and leaves the other vaults usable.
        let file = DirectFile::read(&rack.store.layout);
        let now = Timestamp::now();

        let results = entries.iter().map(|entry| match &file {
            Ok(file) => Ok(file.get(entry.slug(), now)),
            Err(error) => Err(error.clone()),
        });
        Ok(results.collect())
    }

    fn put(&self, _rack: &Rack, new: NewValue<'_>, batch: &mut Batch) -> Result<(), Error> {
        if !new.value.is_utf8() {
            let message = "os.direct holds only UTF-8 text";
            return Err(Error::new(ErrorKind::UnsuitableValue, message)
                .with_remedy("use --vault os.secure"));
        }

        batch.direct.insert(new.entry.slug(), new.value);
        Ok(())
    }

    fn remove(&self, _rack: &Rack, slug: &str, batch: &mut Batch) -> bool {
        batch.direct.remove(slug)
    }
}

/// The vault's file, in memory.
#[derive(Default)]
pub(super) struct DirectFile {
    items: BTreeMap<String, Item>,
    has_changed: bool,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
struct Item {
    value: Secret,
    /// Only the original tool sets this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

impl DirectFile {
    pub(super) fn read(layout: &Layout) -> Result<Self, Error> {
        let path = layout.direct_values();
        let Some(input) = Input::open_if_present(&path, LIMIT)? else {
            return Ok(Self::default());
        };

        let json = input.read_secret_text()?;
        let items =
            serde_json::from_slice(&json).map_err(|error| Error::invalid_json(&path, &error))?;
        Ok(Self {
            items,
            has_changed: false,
        })
    }

    /// The value of a key, unless it has expired.
    pub(super) fn get(&self, slug: &str, now: Timestamp) -> Option<StoredValue> {
        let item = self.items.get(slug)?;
        if item.expires_at.is_some_and(|expiry| expiry <= now) {
            return None;
        }

        Some(StoredValue {
            secret: item.value.clone(),
            expires_at: item.expires_at,
        })
    }

    /// Sets a value. Any unknown fields of the item that it replaces stay.
    fn insert(&mut self, slug: &str, value: Secret) {
        let item = self.items.entry(slug.to_owned()).or_default();
        item.value = value;
        item.expires_at = None;
        self.has_changed = true;
    }

    fn remove(&mut self, slug: &str) -> bool {
        let was_present = self.items.remove(slug).is_some();
        self.has_changed |= was_present;
        was_present
    }

    /// Adds the file to `changes`, if it has changed.
    pub(super) fn save(self, layout: &Layout, changes: &mut Changes) -> Result<(), Error> {
        if !self.has_changed {
            return Ok(());
        }

        let json = Secret::pretty_json(&self.items);
        if json.expose().len() as u64 > LIMIT.bytes() {
            return Err(Error::new(
                ErrorKind::StoreFull,
                format_args!("os.direct would be over its limit of {LIMIT}"),
            ));
        }

        changes.put(layout.direct_values(), json);
        Ok(())
    }
}

const LIMIT: Limit = Limit::mebibytes(16);
