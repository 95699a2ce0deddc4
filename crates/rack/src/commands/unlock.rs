//! `unlock`: reading values out of their vaults, and handing them to the daemon.

use std::collections::HashSet;

use serde::Serialize;

use crate::repo::Repo;
use crate::store::{LockedStore, Manifest};
use crate::vaults::{self, Fetched, Unavailable};
use crate::{Context, Entry, Env, Error, Grant, Org, OrgChoice, Rack, Reason, Selector, Slug, Ttl};

/// What [`Rack::unlock`] did. It holds no value.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct UnlockReport {
    /// The keys that were handed to the daemon.
    pub unlocked: Vec<Grant>,
    /// The keys that were not.
    pub omitted: Vec<Omission>,
}

/// A key that was not unlocked.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Omission {
    /// The key.
    pub slug: Slug,
    /// Why it was not unlocked.
    pub reason: Reason,
    /// The details, which are safe to print.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

impl Omission {
    fn new(slug: Slug, Unavailable { reason, cause }: Unavailable) -> Self {
        Self {
            slug,
            reason,
            cause,
        }
    }
}

pub(crate) fn unlock(
    rack: &mut Rack,
    selector: &Selector,
    ttl: Option<Ttl>,
) -> Result<UnlockReport, Error> {
    let repo = selector.find_repo(&rack.context.folder)?;

    if selector.is_full_slug() {
        let slug = selector.slug(repo.as_ref())?;
        let locked = rack.store.open()?;
        return unlock_keys(rack, &locked, vec![slug], ttl);
    }

    let env = selector.required_env(repo.as_ref())?;
    let mut slugs = selected_keys(selector, env, repo.as_ref())?;

    // The env's keys of org `@all` are unlocked too. Only the manifest lists those.
    let locked = rack.store.open()?;
    let shared = keys_of_no_org(&locked.manifest, selector, env);

    // A name that `@all` has is not also reported as absent from the repository's org.
    if selector.key.is_some() && !shared.is_empty() {
        slugs.retain(|slug| locked.manifest.resolve(slug).is_some());
    }
    slugs.extend(shared);

    unlock_keys(rack, &locked, slugs, ttl)
}

/// Unlocks keys for `get`. A key that fails is only a warning, since `get` reports it as locked.
pub(super) fn unlock_on_demand(rack: &mut Rack, slugs: Vec<Slug>) -> Result<(), Error> {
    let locked = rack.store.open()?;
    let report = unlock_keys(rack, &locked, slugs, None)?;

    for Omission { slug, cause, .. } in report.omitted {
        if let Some(cause) = cause {
            rack.context.warn(format_args!("{slug}: {cause}"));
        }
    }
    Ok(())
}

/// The key that `selector` names, or else those that the repository declares for `env`.
fn selected_keys(selector: &Selector, env: Env, repo: Option<&Repo>) -> Result<Vec<Slug>, Error> {
    let mut selector = selector.clone();
    selector.env = Some(env);

    // Outside a repository, only keys of no org can be meant.
    if selector.org.is_none() && repo.is_none() {
        selector.org = Some(OrgChoice::Named(Org::all()));
    }

    // No repository declares keys of `@all`. The caller finds those in the manifest.
    if selector.key.is_none() && selector.org(repo)?.is_all() {
        return Ok(Vec::new());
    }

    let keys = selector.keys(repo)?;
    Ok(keys.into_iter().map(|key| key.slug).collect())
}

fn keys_of_no_org(manifest: &Manifest, selector: &Selector, env: Env) -> Vec<Slug> {
    let name = selector.key.as_deref();
    manifest
        .slugs()
        .filter(|slug| slug.org.is_all() && slug.env == env)
        .filter(|slug| name.is_none_or(|name| name == slug.name.as_str()))
        .collect()
}

/// Reads the `wanted` keys from their vaults, and hands them to the daemon.
///
/// The store stays locked until the daemon has the values. Otherwise a `set` could come in
/// between, and leave the daemon with the value that it replaced.
fn unlock_keys(
    rack: &mut Rack,
    locked: &LockedStore,
    wanted: Vec<Slug>,
    ttl: Option<Ttl>,
) -> Result<UnlockReport, Error> {
    let mut omitted = Vec::new();
    let mut slugs = Vec::new();
    let mut entries = Vec::new();

    // Several wanted keys may resolve to one in env `all`.
    let mut seen = HashSet::new();
    for slug in wanted {
        if let Some((stored, entry)) = locked.manifest.resolve(&slug) {
            if seen.insert(stored.clone()) {
                slugs.push(stored);
                entries.push(entry);
            }
        } else if seen.insert(slug.clone()) {
            omitted.push(Omission::new(slug, Unavailable::ABSENT));
        }
    }

    let values = vaults::fetch(rack, &entries)?;

    let mut grants = Vec::new();
    for ((slug, entry), value) in slugs.into_iter().zip(&entries).zip(values) {
        match make_grant(&rack.context, &slug, entry, value, ttl) {
            Ok(grant) => grants.push(grant),
            Err(unavailable) => omitted.push(Omission::new(slug, unavailable)),
        }
    }

    rack.daemon.unlock(&grants, &rack.context)?;
    Ok(UnlockReport {
        unlocked: grants.into_iter().map(Grant::without_secret).collect(),
        omitted,
    })
}

fn make_grant(
    context: &Context,
    slug: &Slug,
    entry: &Entry,
    value: Fetched,
    ttl: Option<Ttl>,
) -> Result<Grant, Unavailable> {
    let value = value?;

    let mut expires_at = vaults::expiry(context, slug, entry, ttl)
        .map_err(|error| Unavailable::errored(format!("its maxDuration is invalid: {error}")))?;
    if let Some(vault_expiry) = value.expires_at {
        expires_at = expires_at.min(vault_expiry);
    }

    Ok(Grant::new(
        slug,
        value.secret,
        entry.vault(),
        entry.mech(),
        Some(expires_at),
    ))
}
