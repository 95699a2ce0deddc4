//! The `os.envvar` vault, which keeps nothing, and reads the variable of the key's name.

use super::{Backend, ReadResult, Retention, StoredValue};
use crate::{Context, Entry, Error, Mech, Rack};

pub(super) struct EnvVar;

impl Backend for EnvVar {
    fn mechs(&self) -> &'static [Mech] {
        &[Mech::Replica]
    }

    fn is_encrypted(&self) -> bool {
        false
    }

    fn retention(&self) -> Retention {
        Retention::NotKept
    }

    fn read(&self, rack: &mut Rack, entries: &[&Entry]) -> Result<Vec<ReadResult>, Error> {
        let results = entries
            .iter()
            .map(|entry| Ok(read_one(&rack.context, entry)));
        Ok(results.collect())
    }
}

fn read_one(context: &Context, entry: &Entry) -> Option<StoredValue> {
    // The slug is `org.env.NAME`, and the name may have dots of its own.
    let name = entry.slug().splitn(3, '.').nth(2)?;
    context.read_variable(name).map(StoredValue::without_expiry)
}
