//! The reasons why a keyring did not use a key.
//!
//! None of them ends the search, since a later key may work. They are shown to the user only if no
//! key does, in [`OpenError::NoIdentity`].

use std::path::{Path, PathBuf};

use keymat::Fingerprint;
use keymat::agent::AgentError;
use keymat::private::LoadError;
use safefs::Printable;

use crate::{EnrolError, IdentityError, OpenError};

/// Why a key was not used.
#[derive(Debug, thiserror::Error)]
pub(super) enum Skipped {
    /// The agent did not list its keys.
    #[error(transparent)]
    AgentFailed(AgentError),
    /// The key with this fingerprint is enrolled, but is not in the agent.
    #[error("ssh-agent does not hold {0}")]
    NotInAgent(Fingerprint),
    /// The agent holds an enrolled key, but its identity could not be derived.
    #[error(transparent)]
    EnrolmentFailed(EnrolError),
    /// A key file could not be loaded or unlocked.
    #[error(transparent)]
    KeyFile(KeyFileError),
    /// A plugin was tried on the file, and failed.
    #[error(transparent)]
    PluginFailed(OpenError),
    /// This key might open the file, but the one prompt for a passphrase went to another key.
    #[error("{} is locked, and might if it is named", Printable::path(.0))]
    Locked(PathBuf),
}

/// Why a file gave no identity.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum KeyFileError {
    /// The file cannot be read, or other users can read it too.
    #[error(transparent)]
    Read(#[from] safefs::Error),
    /// The file is an SSH key that cannot be decoded or unlocked.
    #[error(transparent)]
    SshKey(#[from] LoadError),
    /// age cannot use what is in the file.
    #[error("{}: {source}", Printable::path(path))]
    Identity {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        source: IdentityError,
    },
}

impl KeyFileError {
    pub(super) fn identity(path: &Path, source: IdentityError) -> Self {
        Self::Identity {
            path: path.to_owned(),
            source,
        }
    }

    /// The error for a file that the caller named. Such a file is never skipped.
    pub(super) fn into_open_error(self) -> OpenError {
        OpenError::Named(self.to_string())
    }
}
