//! `fill`: finding the declared keys that still need a value.

use std::slice;

use crate::repo::Repo;
use crate::select::SelectedKey;
use crate::vaults::{self, Retention};
use crate::{Entry, Error, Rack, Reason, Selector, Slug, Vault};

/// Which of the keys that are already stored need a new value.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Refill {
    /// None of them.
    None,
    /// Those whose value is lost or does not open.
    Broken,
    /// The broken ones, and those that would be blocked as long-lived tokens.
    BrokenOrDangerous,
    /// All of them.
    All,
}

pub(crate) fn unfilled(
    rack: &mut Rack,
    selector: &Selector,
    refill: Refill,
) -> Result<Vec<(Slug, Vault)>, Error> {
    let repo = selector.find_repo(&rack.context.folder)?;
    let repo = repo.ok_or_else(Repo::missing_error)?;
    let keys = selector.keys(Some(&repo))?;

    let locked = rack.store.open()?;
    let mut unfilled = Vec::new();
    for key in keys {
        let Some((slug, entry)) = locked.manifest.resolve(&key.slug) else {
            unfilled.push((slug_to_fill(key), Vault::Secure));
            continue;
        };

        let vault = entry.vault();
        if needs_new_value(rack, &entry, refill)? && vault.retention() != Retention::NotKept {
            unfilled.push((slug, vault));
        }
    }
    Ok(unfilled)
}

/// A key that is declared under `env.all` is stored there, so that one value serves every env.
fn slug_to_fill(SelectedKey { mut slug, declared }: SelectedKey) -> Slug {
    if let Some(declared) = declared {
        slug.env = declared.section;
    }
    slug
}

/// Whether `refill` covers a key that is already stored.
///
/// A key of an unsupported vault or mech is another tool's, and is always left alone.
fn needs_new_value(rack: &mut Rack, entry: &Entry, refill: Refill) -> Result<bool, Error> {
    let replaces_dangerous = match refill {
        Refill::None => return Ok(false),
        Refill::All => return Ok(entry.unsupported().is_none()),
        Refill::Broken => false,
        Refill::BrokenOrDangerous => true,
    };

    let values = vaults::fetch(rack, slice::from_ref(entry))?;
    Ok(values.iter().any(|value| match value {
        Ok(value) => replaces_dangerous && value.secret.danger().is_some(),
        Err(unavailable) => unavailable.reason != Reason::Unsupported,
    }))
}
