//! Tells a locked key from an absent one, without decrypting anything.

use super::direct::DirectFile;
use crate::store::Layout;
use crate::{Slug, Timestamp};

/// Answers whether keys are stored. It reads the `os.direct` file at most once.
#[derive(Default)]
pub(crate) struct Inventory {
    direct: Option<DirectFile>,
}

impl Inventory {
    pub(crate) fn contains(&mut self, layout: &Layout, slug: &Slug) -> bool {
        let slug = slug.to_string();
        if safefs::exists(&layout.marker(&slug)) {
            return true;
        }

        // Not every store of the original tool has markers, so look for the value itself too.
        if layout.find_secure_value(&slug).is_some() {
            return true;
        }

        // A damaged file counts as empty, so that it does not keep `get` from reading other keys.
        // `unlock` and `doctor` report it.
        let direct = self
            .direct
            .get_or_insert_with(|| DirectFile::read(layout).unwrap_or_default());
        direct.get(&slug, Timestamp::now()).is_some()
    }
}
