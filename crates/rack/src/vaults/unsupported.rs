//! Stands for any vault that another tool has and this one does not.

use super::{Backend, ReadResult, Retention};
use crate::{Entry, Error, Mech, Rack};

pub(super) struct Unsupported;

impl Backend for Unsupported {
    /// With no mech, a key can be neither set nor unlocked.
    fn mechs(&self) -> &'static [Mech] {
        &[]
    }

    fn is_encrypted(&self) -> bool {
        true
    }

    fn retention(&self) -> Retention {
        Retention::Durable
    }

    fn read(&self, _rack: &mut Rack, entries: &[&Entry]) -> Result<Vec<ReadResult>, Error> {
        Ok(entries.iter().map(|_| Ok(None)).collect())
    }
}
