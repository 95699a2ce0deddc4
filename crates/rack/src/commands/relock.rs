//! `relock`: taking keys out of the daemon.

use crate::{Env, Error, Rack, Selector, Slug};

pub(crate) fn relock(rack: &Rack, selector: &Selector) -> Result<Vec<String>, Error> {
    let slugs = match &selector.key {
        // The daemon can pick out an env, or everything, by itself.
        None if selector.org.is_none() => None,
        Some(slug) if selector.is_full_slug() => Some(vec![slug.clone()]),
        _ => Some(selected_among_held(rack, selector)?),
    };

    let mut relocked = rack.daemon.relock(slugs, selector.env)?;
    relocked.sort();
    Ok(relocked)
}

fn selected_among_held(rack: &Rack, selector: &Selector) -> Result<Vec<String>, Error> {
    let Some(held) = rack.daemon.status()? else {
        return Ok(Vec::new());
    };

    let mut slugs = Vec::new();
    for key in held {
        // Another client may have unlocked a slug that is not valid here, and so has no parts.
        if let Some(Ok(slug)) = Slug::recognise(&key.slug)
            && is_selected(&slug, selector)
        {
            slugs.push(key.slug);
        }
    }
    Ok(slugs)
}

fn is_selected(slug: &Slug, selector: &Selector) -> bool {
    let is_by_name = selector.key.is_some();

    let name_matches = match &selector.key {
        Some(name) => slug.name.as_str() == name,
        None => true,
    };
    let org_matches = match selector.named_org() {
        Some(org) => slug.org == *org,
        None => is_by_name || !slug.org.is_all(),
    };
    let env_matches = match selector.env {
        // `get --env E` falls back to env `all`, so a key given by name is locked there too.
        Some(env) => slug.env == env || (is_by_name && slug.env == Env::All),
        None => true,
    };

    name_matches && org_matches && env_matches
}
