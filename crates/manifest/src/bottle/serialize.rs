//! Writes a bottle in the form that [`Bottle::parse`] reads.

use serde::{Serialize, Serializer};
use serde_json::Value;

use super::{Bottle, Remote, Stanza};

/// Writes the manifest. An empty list is written and a missing one is not, so the result inherits
/// the same entries as this bottle. Warnings are left out, and so is the file that a stanza came
/// from, to which its `IdentityFile` may be relative.
impl Serialize for Bottle {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut blocks = Vec::new();
        if !self.extends.is_empty() {
            blocks.push(("extends", Block::Extends(&self.extends)));
        }

        let user = self.other.get("git").and_then(|git| git.get("user"));
        let remotes = self.remotes.as_deref().map(Remotes);
        if user.is_some() || remotes.is_some() {
            blocks.push(("git", Block::Git { user, remotes }));
        }

        let known_hosts = self.known_hosts.as_deref();
        let config = self.stanzas.as_deref();
        if known_hosts.is_some() || config.is_some() {
            blocks.push((
                "ssh",
                Block::Ssh {
                    known_hosts,
                    config,
                },
            ));
        }

        for (key, value) in &self.other {
            if key != "git" {
                blocks.push((key, Block::Other(value)));
            }
        }
        serializer.collect_map(blocks)
    }
}

#[derive(Serialize)]
#[serde(untagged)]
enum Block<'a> {
    Extends(&'a [String]),
    Git {
        #[serde(skip_serializing_if = "Option::is_none")]
        user: Option<&'a Value>,
        #[serde(skip_serializing_if = "Option::is_none")]
        remotes: Option<Remotes<'a>>,
    },
    Ssh {
        #[serde(skip_serializing_if = "Option::is_none")]
        known_hosts: Option<&'a [String]>,
        #[serde(skip_serializing_if = "Option::is_none")]
        config: Option<&'a [Stanza]>,
    },
    Other(&'a Value),
}

/// Serializes as a map from names to URLs.
struct Remotes<'a>(&'a [Remote]);

impl Serialize for Remotes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|remote| (&remote.name, &remote.upstream)))
    }
}
