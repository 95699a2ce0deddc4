//! `get`, `source` and `run`: reading keys from the daemon.
//!
//! Scripts call these all the time, so they decrypt nothing unless they are asked to unlock.

use std::collections::HashMap;

use super::unlock;
use crate::daemon::Client;
use crate::repo::Declared;
use crate::select::SelectedKey;
use crate::vaults::Inventory;
use crate::{Attempt, Context, Error, Grant, Mech, Name, Rack, Secret, Selector, Slug, Vault};

/// How keys are read.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct GetOptions {
    /// Hand out values that look like long-lived tokens.
    pub allow_dangerous: bool,
    /// Unlock the keys that are locked. This may ask for a passphrase.
    pub unlock: bool,
    /// Report a stored key that is locked, and do not fall back to env `all` or to a variable.
    pub exact: bool,
}

/// Keys as the variables of a shell or a command.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Variables {
    /// The keys that were granted.
    pub granted: Vec<(Name, Secret)>,
    /// The keys that are required, and were not granted.
    pub missing: Vec<Attempt>,
}

pub(crate) fn get(
    rack: &mut Rack,
    selector: &Selector,
    options: GetOptions,
) -> Result<Vec<Attempt>, Error> {
    let outcomes = look_up(rack, selector, options)?;
    Ok(outcomes
        .into_iter()
        .map(|outcome| outcome.attempt)
        .collect())
}

pub(crate) fn variables(
    rack: &mut Rack,
    selectors: &[Selector],
    options: GetOptions,
) -> Result<Variables, Error> {
    let mut variables = Variables::default();
    let mut slugs_by_name = HashMap::new();

    for selector in selectors {
        for Outcome { key, attempt } in look_up(rack, selector, options)? {
            let SelectedKey { slug, declared } = key;

            if let Some(other) = slugs_by_name.insert(slug.name.clone(), slug.clone()) {
                if other == slug {
                    continue;
                }
                return Err(Error::invalid_argument(format_args!(
                    "{other} and {slug} would be one variable"
                )));
            }

            match attempt {
                Attempt::Granted { grant } => {
                    if let Some(value) = grant.secret() {
                        variables.granted.push((slug.name, value));
                    }
                }
                Attempt::Absent { .. } if is_optional(&rack.context, declared.as_ref()) => {}
                missing => variables.missing.push(missing),
            }
        }
    }
    Ok(variables)
}

/// Whether the key's `is-optional-if-has` variable is set.
fn is_optional(context: &Context, declared: Option<&Declared>) -> bool {
    declared
        .and_then(|declared| declared.optional_if_has.as_deref())
        .is_some_and(|name| context.read_variable(name).is_some())
}

/// A key that is being looked for.
struct Lookup {
    key: SelectedKey,
    /// Whether the key of the same name in env `all` may stand in for it.
    may_fall_back: bool,
    grant: Option<Grant>,
}

struct Outcome {
    key: SelectedKey,
    attempt: Attempt,
}

fn look_up(
    rack: &mut Rack,
    selector: &Selector,
    options: GetOptions,
) -> Result<Vec<Outcome>, Error> {
    let repo = selector.find_repo(&rack.context.folder)?;
    let keys = selector.keys(repo.as_ref())?;

    // With `unlock`, a stored key is about to become available, so nothing need stand in for it.
    let insists_on_stored = options.exact || options.unlock;
    let mut inventory = Inventory::default();
    let mut lookups = Vec::with_capacity(keys.len());
    for key in keys {
        let must_be_exact = insists_on_stored && inventory.contains(&rack.store.layout, &key.slug);
        lookups.push(Lookup {
            key,
            may_fall_back: !must_be_exact,
            grant: None,
        });
    }

    ask_daemon(&rack.daemon, &mut lookups)?;
    if options.unlock {
        unlock_missing(rack, &mut lookups)?;
    }

    let outcomes = lookups.into_iter().map(|Lookup { key, grant, .. }| {
        let attempt = match grant {
            Some(grant) => hand_out(&key.slug, grant, options),
            None => without_daemon(rack, &key.slug, &mut inventory, options),
        };
        Outcome { key, attempt }
    });
    Ok(outcomes.collect())
}

/// Fills in each lookup's grant, from the key itself or else from its fallback.
///
/// The daemon logs every key that it hands out. The fallbacks have a request of their own, so
/// that the log shows only those that were used.
fn ask_daemon(daemon: &Client, lookups: &mut [Lookup]) -> Result<(), Error> {
    let exact = lookups
        .iter_mut()
        .map(|lookup| (lookup.key.slug.to_string(), &mut lookup.grant))
        .collect();
    fill_grants(daemon, exact)?;

    let mut fallbacks = Vec::new();
    for lookup in lookups {
        if lookup.grant.is_none()
            && lookup.may_fall_back
            && let Some(fallback) = lookup.key.slug.fallback()
        {
            fallbacks.push((fallback.to_string(), &mut lookup.grant));
        }
    }
    fill_grants(daemon, fallbacks)
}

/// Asks for all of the slugs in one request, and puts each answer in the slot beside its slug.
fn fill_grants(daemon: &Client, slots: Vec<(String, &mut Option<Grant>)>) -> Result<(), Error> {
    let slugs = slots.iter().map(|(slug, _)| slug.clone()).collect();
    let grants = daemon.get(slugs)?;

    // Keys of several envs may share one fallback, so a grant can fill more than one slot.
    let by_slug: HashMap<_, _> = grants.iter().map(|grant| (&grant.slug, grant)).collect();
    for (slug, slot) in slots {
        *slot = by_slug.get(&slug).map(|&grant| grant.clone());
    }
    Ok(())
}

fn unlock_missing(rack: &mut Rack, lookups: &mut [Lookup]) -> Result<(), Error> {
    let missing: Vec<_> = lookups
        .iter()
        .filter(|lookup| lookup.grant.is_none())
        .map(|lookup| lookup.key.slug.clone())
        .collect();

    // Having no store is not an error here. In CI, variables may supply every key.
    if missing.is_empty() || rack.store.check_exists().is_err() {
        return Ok(());
    }

    unlock::unlock_on_demand(rack, missing)?;
    ask_daemon(&rack.daemon, lookups)
}

/// The outcome for a key that the daemon does not hold.
fn without_daemon(
    rack: &Rack,
    slug: &Slug,
    inventory: &mut Inventory,
    options: GetOptions,
) -> Attempt {
    let layout = &rack.store.layout;
    let is_stored = inventory.contains(layout, slug)
        || slug
            .fallback()
            .is_some_and(|fallback| inventory.contains(layout, &fallback));

    let may_use_variable = !(is_stored && options.exact);
    if may_use_variable && let Some(value) = rack.context.read_variable(slug.name.as_str()) {
        let grant = Grant::new(slug, value, Vault::Variable, Mech::Replica, None);
        return hand_out(slug, grant, options);
    }

    let flags = slug.flags() + &rack.context.owner.flag();
    if is_stored {
        Attempt::Locked {
            slug: slug.clone(),
            message: format!("{slug} is locked"),
            fix: format!("keyrack unlock {flags}"),
        }
    } else {
        Attempt::Absent {
            slug: slug.clone(),
            message: format!("{slug} is absent"),
            fix: format!("keyrack set {flags}"),
        }
    }
}

/// Grants a key, unless its value looks like a long-lived token.
fn hand_out(slug: &Slug, mut grant: Grant, options: GetOptions) -> Attempt {
    if !options.allow_dangerous
        && let Some(secret) = grant.secret()
        && let Some(reason) = secret.danger()
    {
        return Attempt::Blocked {
            slug: slug.clone(),
            reasons: vec![reason],
            fix: "store a short-lived credential, or pass --allow-dangerous".into(),
        };
    }

    // The expiry is that of the daemon's copy, and says nothing about the credential itself.
    grant.expires_at = None;
    Attempt::Granted {
        grant: Box::new(grant),
    }
}
