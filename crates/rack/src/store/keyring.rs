//! Gathers the private keys that might open a store.

use std::path::Path;

use vault::{Keyring, Search};

use super::{Store, usable_recipients};
use crate::{Error, ErrorKind};

pub(super) fn load(store: &Store) -> Result<Keyring, Error> {
    let context = &store.context;
    let sidecar = store.read_sidecar()?;

    // A private key that was given in place of a path would be quoted in an error message.
    if context.keys.iter().any(|path| is_key_text(path)) {
        return Err(Error::new(
            ErrorKind::InvalidKey,
            "--prikey takes the path of a key, not the key itself",
        ));
    }

    let mut search = Search::new(&context.home);
    search.explicit.clone_from(&context.keys);
    search.agent.clone_from(&context.agent);
    if let Some(owner_key) = &store.layout.owner_key {
        search.paths.insert(0, owner_key.clone());
    }
    search.paths.push(store.layout.plugin_identities());

    // The recipients only help to choose which locked key to ask about, so the search goes on
    // without them. During `init` there is no manifest yet.
    if let Ok(sealed) = store.read_sealed_manifest() {
        search.recipients = sidecar.recipients_of(&sealed).map(usable_recipients);
    }
    search.enrolments = sidecar.enrolments;

    Keyring::new(search, context.ui.clone()).map_err(Error::invalid_key)
}

/// Whether the user gave a private key's text in place of its path.
fn is_key_text(path: &Path) -> bool {
    let text = path.to_string_lossy();
    ["\n", "PRIVATE KEY", "AGE-SECRET-KEY-", "AGE-PLUGIN-"]
        .iter()
        .any(|mark| text.contains(mark))
}
