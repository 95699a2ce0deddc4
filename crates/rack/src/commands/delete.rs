//! `del`: removing a key from the store, the daemon and `keyrack.yml`.

use crate::log::Action;
use crate::repo::{Edit, Repo};
use crate::vaults::Batch;
use crate::{Env, Error, Rack, Selector, Slug};

pub(crate) fn delete(rack: &mut Rack, selector: &Selector) -> Result<(Slug, bool), Error> {
    let repo = Repo::find(&rack.context.folder)?;
    let slug = slug_to_delete(selector, repo.as_ref())?;
    let slug_text = slug.to_string();

    // Find out whether keyrack.yml can be edited while nothing has changed yet.
    let repo = if slug.belongs_in_repo() { repo } else { None };
    let edits = [Edit::Remove(slug.env, slug.name.clone())];
    if let Some(repo) = &repo {
        repo.check_edits(&edits)?;
    }

    // The daemon may hold the key even if the store does not.
    let mut locked = rack.store.open()?;
    rack.daemon.relock(Some(vec![slug_text.clone()]), None)?;

    let mut batch = Batch::new(&rack.store.layout)?;
    let had_entry = locked.manifest.remove(&slug);
    let had_value = batch.remove(rack, &slug_text);
    if !had_entry && !had_value {
        return Ok((slug, false));
    }

    let mut changes = batch.finish(&rack.store.layout)?.changes;
    rack.store.delete_legacy_copy(&slug_text, &mut changes);
    rack.store.commit(&mut locked, changes)?;
    rack.context.record(Action::Delete, &[slug_text]);

    if let Some(repo) = &repo {
        repo.edit(&edits)?;
    }
    Ok((slug, true))
}

/// A bare name without `--env` means env `all`. The env of a key to delete is never inferred.
fn slug_to_delete(selector: &Selector, repo: Option<&Repo>) -> Result<Slug, Error> {
    let mut selector = selector.clone();
    if selector.env.is_none() && !selector.is_full_slug() {
        selector.env = Some(Env::All);
    }
    selector.slug(repo)
}
