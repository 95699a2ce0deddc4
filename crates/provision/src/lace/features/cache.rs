//! The cache of features' metadata. lace reads and writes it too, so the format is lace's.

use std::path::PathBuf;

use jiff::Timestamp;
use manifest::lace::Reference;
use serde_json::{Value, json};

use crate::{Context, Error, files};

/// One feature's cached metadata.
pub(super) struct CacheEntry {
    pub(super) metadata: Value,
    pub(super) fetched_at: Option<Timestamp>,
    /// How long it stays fresh. `None` is for ever.
    pub(super) lifetime_ms: Option<i64>,
}

impl CacheEntry {
    pub(super) fn is_fresh(&self, now: Timestamp) -> bool {
        let Some(lifetime_ms) = self.lifetime_ms else {
            return true;
        };
        let Some(fetched_at) = self.fetched_at else {
            return false;
        };

        now.as_millisecond() - fetched_at.as_millisecond() < lifetime_ms
    }
}

/// The entry for a feature. One that is unreadable or damaged counts as missing, since the
/// metadata can be fetched again.
pub(super) fn read(context: &Context, reference: &Reference) -> Option<CacheEntry> {
    let path = folder(context).join(file_name(reference));
    let bytes = files::read_if_present(&path).ok()??;
    let entry: Value = serde_json::from_slice(&bytes).ok()?;

    let metadata = &entry["metadata"];
    if !metadata.is_object() {
        return None;
    }

    let fetched_at = entry["_cache"]["fetchedAt"].as_str();
    Some(CacheEntry {
        metadata: metadata.clone(),
        fetched_at: fetched_at.and_then(|text| text.parse().ok()),
        lifetime_ms: entry["_cache"]["ttlMs"].as_i64(),
    })
}

pub(super) fn store(
    context: &Context,
    reference: &Reference,
    metadata: &Value,
) -> Result<(), Error> {
    let lifetime_ms = if is_pinned(reference) {
        None
    } else {
        Some(ONE_DAY_MS)
    };
    let entry = json!({
        "metadata": metadata,
        "_cache": {
            "featureId": reference.as_str(),
            "fetchedAt": format!("{:.3}", Timestamp::now()),
            "ttlMs": lifetime_ms,
        },
    });

    let folder = folder(context);
    let path = folder.join(file_name(reference));
    safefs::create_private_dir(&folder)?;
    safefs::replace(&path, format!("{entry:#}").as_bytes(), safefs::PRIVATE)?;
    Ok(())
}

/// Whether the reference has a digest or a full version, so that its metadata never changes.
fn is_pinned(reference: &Reference) -> bool {
    let (_name, version) = reference.split_version();
    version.is_some_and(|tag| tag.starts_with("sha256:") || tag.split('.').count() == 3)
}

fn folder(context: &Context) -> PathBuf {
    context.lace_folder().join("cache/features")
}

fn file_name(reference: &Reference) -> String {
    let escaped = reference
        .as_str()
        .replace('%', "%25")
        .replace('/', "%2F")
        .replace(':', "%3A");
    format!("{escaped}.json")
}

const ONE_DAY_MS: i64 = 24 * 60 * 60 * 1000;
