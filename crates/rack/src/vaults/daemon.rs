//! The `os.daemon` vault, which keeps a value only in the daemon's memory.

use super::{Backend, Batch, NewValue, ReadResult, Retention, StoredValue, expiry};
use crate::{Entry, Error, Grant, Mech, Rack, Vault};

pub(super) struct Daemon;

impl Backend for Daemon {
    fn mechs(&self) -> &'static [Mech] {
        &[Mech::Session]
    }

    fn is_encrypted(&self) -> bool {
        true
    }

    fn retention(&self) -> Retention {
        Retention::UntilLocked
    }

    fn read(&self, rack: &mut Rack, entries: &[&Entry]) -> Result<Vec<ReadResult>, Error> {
        Ok(entries.iter().map(|entry| read_one(rack, entry)).collect())
    }

    fn put(&self, rack: &Rack, new: NewValue<'_>, batch: &mut Batch) -> Result<(), Error> {
        let expires_at = expiry(&rack.context, new.slug, new.entry, None)?;
        let mech = new.entry.mech();

        let grant = Grant::new(new.slug, new.value, Vault::Daemon, mech, Some(expires_at));
        batch.grants.push(grant);
        Ok(())
    }
}

/// Asks the daemon for one value, and for its expiry, so that unlocking it again cannot prolong it.
fn read_one(rack: &Rack, entry: &Entry) -> ReadResult {
    let Some(grant) = rack.daemon.get(vec![entry.slug().into()])?.pop() else {
        return Ok(None);
    };

    let expires_at = grant.expires_at;
    Ok(grant
        .secret()
        .map(|secret| StoredValue { secret, expires_at }))
}
