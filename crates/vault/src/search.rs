use std::path::{Path, PathBuf};

use keymat::agent::Agent;

use crate::{Enrolment, Recipient};

/// Where a [`Keyring`](crate::Keyring) looks for identities, in this order.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Search {
    /// SSH keys or age identity files that the user named. Each must be readable.
    pub explicit: Vec<PathBuf>,
    /// The agent. It signs for `enrolments`, and a comment that is a path names a key file.
    pub agent: Option<Agent>,
    /// The identities that the agent can give.
    pub enrolments: Vec<Enrolment>,
    /// SSH keys and age identity files to try if they exist.
    pub paths: Vec<PathBuf>,
    /// Whom the files are sealed to, if that is known.
    ///
    /// An `age1…` stanza does not say whose it is. Without this, any locked Ed25519
    /// key might help, and the first is the one that the user is asked about.
    pub recipients: Option<Vec<Recipient>>,
}

impl Search {
    /// The usual SSH keys in `home`, then the usual places of age's identity files.
    pub fn new(home: &Path) -> Self {
        let ssh = ["id_ed25519", "id_rsa"].map(|name| home.join(".ssh").join(name));
        let age = [".config/age", ".config/sops/age", ".age"]
            .into_iter()
            .flat_map(|folder| {
                ["keys.txt", "key.txt", "identity.txt"].map(|name| home.join(folder).join(name))
            });
        Self {
            paths: ssh.into_iter().chain(age).collect(),
            ..Self::default()
        }
    }
}
