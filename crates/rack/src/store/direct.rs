//! The `os.direct` vault: one plain JSON file.

use std::collections::BTreeMap;

use safefs::{Input, Limit};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Changes, Layout};
use crate::{Error, Secret, Timestamp};

#[derive(Default)]
pub(crate) struct Direct {
    items: BTreeMap<String, Item>,
    changed: bool,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
struct Item {
    value: Secret,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

impl Direct {
    pub(crate) fn read(layout: &Layout) -> Result<Self, Error> {
        let path = layout.direct();
        let Some(input) = Input::open_if_present(&path, LIMIT)? else {
            return Ok(Self::default());
        };
        let items = serde_json::from_slice(&input.read_secret_text()?)
            .map_err(|error| Error::json(&path, &error))?;
        Ok(Self {
            items,
            changed: false,
        })
    }

    /// The value and its own expiry, unless that has passed.
    pub(crate) fn get(&self, slug: &str, now: Timestamp) -> Option<(Secret, Option<Timestamp>)> {
        let item = self
            .items
            .get(slug)
            .filter(|item| item.expires_at.is_none_or(|end| now < end))?;
        Some((item.value.clone(), item.expires_at))
    }

    pub(crate) fn insert(&mut self, slug: String, value: Secret) -> Result<(), Error> {
        if str::from_utf8(value.expose()).is_err() {
            return Err(Error::precondition("os.direct holds only UTF-8 text")
                .remedied_by("use --vault os.secure"));
        }
        let unknown = self
            .items
            .remove(&slug)
            .map(|old| old.unknown)
            .unwrap_or_default();
        self.items.insert(
            slug,
            Item {
                value,
                expires_at: None,
                unknown,
            },
        );
        self.changed = true;
        Ok(())
    }

    pub(crate) fn remove(&mut self, slug: &str) -> bool {
        let removed = self.items.remove(slug).is_some();
        self.changed |= removed;
        removed
    }

    pub(crate) fn stage(self, layout: &Layout, changes: &mut Changes) -> Result<(), Error> {
        if self.changed {
            let text = Secret::json_of(&self.items, true);
            if text.expose().len() as u64 > LIMIT.bytes() {
                return Err(Error::precondition(format_args!(
                    "os.direct would be over its limit of {LIMIT}"
                )));
            }
            changes.put(layout.direct(), text);
        }
        Ok(())
    }
}

const LIMIT: Limit = Limit::mebibytes(16);
