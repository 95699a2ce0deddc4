//! Reading manifests and our own state files, and naming files by a hash.

use std::path::Path;

use safefs::{Input, Printable, Text};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Error, ErrorKind};

/// The bytes of a file, or `None` if it does not exist. The size limit is that of a manifest.
pub(crate) fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>, Error> {
    match Input::open_if_present(path, manifest::LIMIT)? {
        Some(input) => Ok(Some(input.read()?)),
        None => Ok(None),
    }
}

/// Parses a JSON state file of our own. `path` names it in errors.
pub(crate) fn parse_state<T: DeserializeOwned>(bytes: &[u8], path: &Path) -> Result<T, Error> {
    let name = Printable::path(path);
    let text = Text::decode(bytes.into()).map_err(|error| {
        Error::new(ErrorKind::DamagedState, format!("{name}: {error}")).with_source(error)
    })?;
    let json: Value =
        serde_json::from_slice(text.as_bytes()).map_err(|error| damaged(path, error))?;

    if let Err(newer) = statefile::check_version(text.as_bytes(), STATE_VERSION) {
        let version = newer.version();
        let message =
            format!("{name} has format version {version}, from a newer lace-ssh; upgrade");
        return Err(Error::new(ErrorKind::NewerFormat, message).with_source(newer));
    }

    serde_json::from_value(json).map_err(|error| damaged(path, error))
}

fn damaged(path: &Path, error: serde_json::Error) -> Error {
    let message = format!("{} is damaged: {error}", Printable::path(path));
    Error::new(ErrorKind::DamagedState, message)
        .with_remedy("delete it, and run this again")
        .with_source(error)
}

/// The bytes to store for a state file.
pub(crate) fn encode_state(state: &impl serde::Serialize) -> Result<Vec<u8>, Error> {
    // This fails only for a path that is not UTF-8, which JSON cannot hold.
    serde_json::to_vec_pretty(state).map_err(|error| Error::wrap(ErrorKind::Io, error))
}

/// The format version of the state files that this release writes.
pub(crate) const STATE_VERSION: u32 = 1;

/// The length of the hashes in file names and state files. Stored files depend on it.
pub(crate) const HASH_DIGITS: usize = 16;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_format_is_told_apart_from_damage() {
        for (text, kind) in [
            (r#"{"version": 2}"#, ErrorKind::NewerFormat),
            ("\u{feff}{\"version\": 2}", ErrorKind::NewerFormat),
            (r#"{"version": "#, ErrorKind::DamagedState),
        ] {
            let error = parse_state::<Value>(text.as_bytes(), Path::new("state")).unwrap_err();
            assert_eq!(error.kind(), kind);
        }
    }
}
