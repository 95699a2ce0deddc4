//! The places where a keyring looks for identities.

use std::path::{Path, PathBuf};

use keymat::PublicKey;
use keymat::agent::Agent;

use crate::{Enrolment, Recipient};

/// Where a [`Keyring`](crate::Keyring) looks for identities.
///
/// It tries `explicit` first, then `enrolments`, then `paths`, and last the key files that the
/// agent's comments name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Search {
    /// SSH keys or age identity files that the user named. It is an error if one cannot be read.
    pub explicit: Vec<PathBuf>,
    /// The ssh-agent that signs for `enrolments`.
    ///
    /// If the comment of one of its keys is an absolute path, that file is tried too.
    pub agent: Option<Agent>,
    /// The identities that can be derived from the agent's signatures.
    pub enrolments: Vec<Enrolment>,
    /// SSH keys and age identity files to try if they exist.
    pub paths: Vec<PathBuf>,
    /// Whom the files are sealed to, if that is known.
    ///
    /// A file does not say which `age1…` recipients it is sealed to. Without this list any locked
    /// Ed25519 key might open it, so the user is asked for the passphrase of the first one.
    pub recipients: Option<Vec<Recipient>>,
}

impl Search {
    /// Searches the usual SSH keys in `home`, then the usual places of age's identity files.
    pub fn new(home: &Path) -> Self {
        let mut paths = Vec::new();
        for name in SSH_KEY_NAMES {
            paths.push(home.join(".ssh").join(name));
        }
        for folder in AGE_FOLDERS {
            for name in AGE_FILE_NAMES {
                paths.push(home.join(folder).join(name));
            }
        }

        Self {
            paths,
            ..Self::default()
        }
    }

    /// Like [`Self::new`], for any kind of path.
    pub fn in_home(home: impl AsRef<Path>) -> Self {
        Self::new(home.as_ref())
    }

    /// Whether the user named the file at `path`.
    pub(crate) fn is_explicit(&self, path: &Path) -> bool {
        self.explicit.iter().any(|explicit| explicit == path)
    }

    /// Whether files may be sealed to `key`. Any key may be, if the recipients are not known.
    pub(crate) fn may_be_recipient(&self, key: &PublicKey) -> bool {
        match &self.recipients {
            Some(recipients) => recipients.iter().any(|recipient| recipient.is_key(key)),
            None => true,
        }
    }
}

/// OpenSSH's default names for the two types of key that age can use.
const SSH_KEY_NAMES: [&str; 2] = ["id_ed25519", "id_rsa"];

/// age has no default place for identity files. These are the customary ones, and that of sops.
const AGE_FOLDERS: [&str; 3] = [".config/age", ".config/sops/age", ".age"];
const AGE_FILE_NAMES: [&str; 3] = ["keys.txt", "key.txt", "identity.txt"];
