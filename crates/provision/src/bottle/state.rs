//! The state file in a bottle, which lists what is ours to remove in a later run.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::plan::{KEY_PREFIX, STATE_FILE};
use crate::{Error, files};

/// What we have put in a bottle's home.
#[derive(Clone, Default, Deserialize, PartialEq, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct State {
    pub(super) version: u32,
    /// The paths of the keys, from the home.
    pub(super) keys: BTreeSet<String>,
    /// The lines that we added to known_hosts.
    pub(super) known_hosts: BTreeSet<String>,
    /// The hashes of the marked blocks as we wrote them, which show whether one has been edited.
    pub(super) blocks: BTreeSet<String>,
}

impl State {
    /// Parses the file. It is empty in a home that we have never written to.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }

        files::parse_state(bytes, Path::new(STATE_FILE))
    }

    /// A state that claims everything in either this one or `other`.
    pub(super) fn union(&self, other: &Self) -> Self {
        Self {
            version: self.version,
            keys: &self.keys | &other.keys,
            known_hosts: &self.known_hosts | &other.known_hosts,
            blocks: &self.blocks | &other.blocks,
        }
    }

    /// The keys that this state has and `next` does not.
    ///
    /// The agent can write to the state file, so any path that we could not have made is ignored.
    pub(super) fn keys_dropped_by<'a>(&'a self, next: &'a Self) -> impl Iterator<Item = &'a str> {
        self.keys
            .difference(&next.keys)
            .map(String::as_str)
            .filter(|path| is_key_path(path))
    }
}

fn is_key_path(path: &str) -> bool {
    path.strip_prefix(KEY_PREFIX)
        .is_some_and(|hash| hash.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_paths_of_our_own_making_are_dropped() {
        let old = br#"{"keys": [".ssh/bottle/key-0a", ".ssh/bottle/key-0b", ".ssh/id_rsa"]}"#;
        let old = State::parse(old).unwrap();
        let new = State::parse(br#"{"keys": [".ssh/bottle/key-0a"]}"#).unwrap();

        let dropped: Vec<_> = old.keys_dropped_by(&new).collect();
        assert_eq!(dropped, [".ssh/bottle/key-0b"]);
    }
}
