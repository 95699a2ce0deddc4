//! Reads values out of their vaults, and decides how long each may stay unlocked.

use serde::{Deserialize, Serialize};

use super::{ReadResult, StoredValue, Vault};
use crate::{Context, Entry, Env, Error, Rack, Secret, Slug, Timestamp, Ttl};

/// Why a key was not unlocked.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Reason {
    /// It was never set.
    Absent,
    /// It is in the manifest, but its vault does not have the value.
    Lost,
    /// Its vault or its mech is not supported.
    ///
    /// The original tool has no word for this, so it serialises as `errored`.
    #[serde(rename = "errored")]
    Unsupported,
    /// Its vault failed, or no key opens it.
    Errored,
}

/// Why there is no value for a key.
pub(crate) struct Unavailable {
    pub(crate) reason: Reason,
    /// The details, which are safe to print.
    pub(crate) cause: Option<String>,
}

impl Unavailable {
    pub(crate) const ABSENT: Self = Self {
        reason: Reason::Absent,
        cause: None,
    };

    const LOST: Self = Self {
        reason: Reason::Lost,
        cause: None,
    };

    pub(crate) fn errored(cause: String) -> Self {
        Self {
            reason: Reason::Errored,
            cause: Some(cause),
        }
    }

    fn unsupported(cause: String) -> Self {
        Self {
            reason: Reason::Unsupported,
            cause: Some(cause),
        }
    }
}

pub(crate) type Fetched = Result<StoredValue, Unavailable>;

/// Reads the value of each entry, in order.
pub(crate) fn fetch(rack: &mut Rack, entries: &[Entry]) -> Result<Vec<Fetched>, Error> {
    // A supported entry counts as lost until its vault has answered.
    let mut results = Vec::new();
    let mut to_read = Vec::new();
    for (position, entry) in entries.iter().enumerate() {
        if let Some(cause) = entry.unsupported() {
            results.push(Err(Unavailable::unsupported(cause)));
        } else {
            results.push(Err(Unavailable::LOST));
            to_read.push((position, entry.vault()));
        }
    }

    // Each vault is asked once, for all of its entries.
    for vault in Vault::SUPPORTED {
        let positions: Vec<usize> = to_read
            .iter()
            .filter(|(_, entry_vault)| *entry_vault == vault)
            .map(|(position, _)| *position)
            .collect();
        if positions.is_empty() {
            continue;
        }

        let own_entries: Vec<_> = positions.iter().map(|&at| &entries[at]).collect();
        let values = vault.backend().read(rack, &own_entries)?;
        for (position, value) in positions.into_iter().zip(values) {
            results[position] = classify(value);
        }
    }
    Ok(results)
}

fn classify(result: ReadResult) -> Fetched {
    match result {
        Ok(Some(value)) if is_github_app_key(&value.secret) => Err(Unavailable::unsupported(
            "the value names the mech GITHUB_APP, which is unsupported".into(),
        )),
        Ok(Some(value)) => Ok(value),
        Ok(None) => Err(Unavailable::LOST),
        Err(error) => Err(Unavailable::errored(error.to_string())),
    }
}

/// Whether the value is the JSON object in which the original tool keeps a GitHub App's key.
///
/// That tool mints a short-lived token from it. To hand out the value would give away the key.
fn is_github_app_key(secret: &Secret) -> bool {
    #[derive(Deserialize)]
    struct WithMech {
        mech: String,
    }

    // serde would also read an array as this struct.
    let bytes = secret.expose();
    bytes.trim_ascii_start().starts_with(b"{")
        && serde_json::from_slice::<WithMech>(bytes)
            .is_ok_and(|value| value.mech.ends_with("GITHUB_APP"))
}

/// When a key that is unlocked now must be locked again. It warns if the key's cap shortens that.
pub(crate) fn expiry(
    context: &Context,
    slug: &Slug,
    entry: &Entry,
    requested: Option<Ttl>,
) -> Result<Timestamp, Error> {
    let mut ttl = requested.unwrap_or(Ttl::default_for(slug.env == Env::Sudo));

    if let Some(cap) = entry.max_duration()?
        && cap < ttl
    {
        context.warn(format_args!("{slug} is capped at {cap} by its maxDuration"));
        ttl = cap;
    }

    Ok(Timestamp::now().after(ttl))
}
