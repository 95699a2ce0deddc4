//! Finds and loads the keys with which the server proves itself.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

use authkeys::Policy;
use challenge::Identity;
use keymat::private::{LoadError, Prompt};
use keymat::{Algorithm, KeyFile, SignError};
use safefs::{ErrorKind, Printable};

use crate::{OWN_FOLDER, certificate};

/// Where to look for host keys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HostKeySearch {
    /// The keys to use. Without any, the two folders are searched.
    pub explicit: Vec<PathBuf>,
    /// The folder with qsh's own keys, named `qsh_host_TYPE_key`. The default is `~/.config/qsh`.
    pub own_folder: PathBuf,
    /// The folder with sshd's keys, named `ssh_host_TYPE_key`. The default is `/etc/ssh`.
    pub system_folder: PathBuf,
    /// The only kind to offer.
    pub kind: Option<HostKeyKind>,
    /// Under [`Policy::OpenSsh`], a certificate in `KEY-cert.pub` is offered too.
    pub policy: Policy,
}

/// A kind of host key.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum HostKeyKind {
    /// Ed25519.
    Ed25519,
    /// ECDSA on any curve.
    Ecdsa,
    /// RSA.
    Rsa,
}

/// Why the server has no key to prove itself with.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum HostKeyError {
    /// A key could not be loaded.
    #[error(transparent)]
    Load(#[from] LoadError),
    /// A key cannot sign.
    #[error("{}: {}", Printable::path(.0), .1)]
    Sign(PathBuf, #[source] SignError),
    /// No key was found. Holds the kind that was wanted, and the path at which to create one.
    #[error("no usable host key")]
    None(HostKeyKind, PathBuf),
}

impl HostKeySearch {
    /// The default places for the account whose home this is.
    pub fn new(home: &Path) -> Self {
        Self {
            explicit: Vec::new(),
            own_folder: home.join(OWN_FOLDER),
            system_folder: "/etc/ssh".into(),
            kind: None,
            policy: Policy::Strict,
        }
    }

    /// Loads every usable key, the most preferred first.
    ///
    /// A key that was named must load. One that the search found is skipped with a warning if it
    /// does not. Each warning is a `tracing` event, and is also passed to `warn`.
    pub fn load(
        &self,
        prompt: &dyn Prompt,
        warn: &dyn Fn(&dyn Display),
    ) -> Result<Vec<Identity>, HostKeyError> {
        let mut keys = if self.explicit.is_empty() {
            self.load_from_folders(prompt, warn)
        } else {
            self.load_explicit(prompt)?
        };
        if let Some(kind) = self.kind {
            keys.retain(|key| kind.covers(key.algorithm()));
        }

        let mut identities = Vec::new();
        for key in keys {
            identities.push(key.identity.clone());

            if self.policy == Policy::OpenSsh {
                match certificate::load_beside(&key.path, &key.identity) {
                    Ok(Some(certified)) => identities.push(certified),
                    Ok(None) => {}
                    Err(error) => log_warning(warn, &error),
                }
            }
        }

        if identities.is_empty() {
            let kind = self.kind.unwrap_or(HostKeyKind::Ed25519);
            return Err(HostKeyError::None(
                kind,
                kind.path(&self.own_folder, OWN_PREFIX),
            ));
        }
        Ok(identities)
    }

    fn load_explicit(&self, prompt: &dyn Prompt) -> Result<Vec<HostKey>, HostKeyError> {
        let mut keys = Vec::new();
        for path in &self.explicit {
            keys.push(HostKey::load(path, prompt)?);
        }

        keys.sort_by_key(HostKey::algorithm);
        Ok(keys)
    }

    fn load_from_folders(&self, prompt: &dyn Prompt, warn: &dyn Fn(&dyn Display)) -> Vec<HostKey> {
        let mut keys = Vec::new();
        for path in self.candidate_paths() {
            if !safefs::exists(&path) {
                continue;
            }

            match HostKey::load(&path, prompt) {
                Ok(key) => keys.push(key),
                // Only root can read sshd's keys, so this is normal and deserves no warning.
                Err(error)
                    if is_permission_denied(&error) && path.starts_with(&self.system_folder) => {}
                Err(error) => log_warning(warn, &format_args!("host key skipped: {error}")),
            }
        }
        keys
    }

    /// The files that may hold a key of a wanted kind, the most preferred first.
    fn candidate_paths(&self) -> Vec<PathBuf> {
        let kinds = match &self.kind {
            Some(only) => std::slice::from_ref(only),
            None => &[HostKeyKind::Ed25519, HostKeyKind::Ecdsa, HostKeyKind::Rsa],
        };

        let own = kinds
            .iter()
            .map(|kind| kind.path(&self.own_folder, OWN_PREFIX));
        let system = kinds
            .iter()
            .map(|kind| kind.path(&self.system_folder, SYSTEM_PREFIX));
        own.chain(system).collect()
    }
}

impl HostKeyKind {
    /// The name in file names and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ed25519 => "ed25519",
            Self::Ecdsa => "ecdsa",
            Self::Rsa => "rsa",
        }
    }

    fn path(self, folder: &Path, prefix: &str) -> PathBuf {
        folder.join(format!("{prefix}_host_{}_key", self.name()))
    }

    fn covers(self, algorithm: Algorithm) -> bool {
        matches!(
            (self, algorithm),
            (Self::Ed25519, Algorithm::Ed25519)
                | (Self::Ecdsa, Algorithm::Ecdsa(_))
                | (Self::Rsa, Algorithm::Rsa)
        )
    }
}

/// A key that can sign, and the file that it came from.
struct HostKey {
    path: PathBuf,
    identity: Identity,
}

impl HostKey {
    fn load(path: &Path, prompt: &dyn Prompt) -> Result<Self, HostKeyError> {
        let key = KeyFile::open(path)?.unlock_with(prompt)?;
        key.check_can_sign()
            .map_err(|error| HostKeyError::Sign(path.to_owned(), error))?;

        Ok(Self {
            path: path.to_owned(),
            identity: Identity::new(key),
        })
    }

    fn algorithm(&self) -> Algorithm {
        self.identity.credential().key().algorithm()
    }
}

fn is_permission_denied(error: &HostKeyError) -> bool {
    if let HostKeyError::Load(LoadError::File(error)) = error
        && let ErrorKind::Read(cause) = error.kind()
    {
        return cause.kind() == io::ErrorKind::PermissionDenied;
    }
    false
}

fn log_warning(callback: &dyn Fn(&dyn Display), text: &dyn Display) {
    tracing::warn!("{text}");
    callback(text);
}

const OWN_PREFIX: &str = "qsh";
const SYSTEM_PREFIX: &str = "ssh";
