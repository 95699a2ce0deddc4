use std::path::{Path, PathBuf};

use authkeys::Policy;
use challenge::Identity;
use keymat::private::{LoadError, Prompt};
use keymat::{Algorithm, KeyFile, SignError};
use safefs::{ErrorKind, Printable};

use crate::{FOLDERS, certified_beside};

/// Where to look for host keys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HostKeySearch {
    /// The keys to use. Without any, the two folders are searched.
    pub explicit: Vec<PathBuf>,
    /// Holds `qsh_host_TYPE_key`: `~/.config/qsh`.
    pub own_folder: PathBuf,
    /// Holds `ssh_host_TYPE_key`: `/etc/ssh`.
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
    Sign(PathBuf, SignError),
    /// None was found. Holds the kind wanted, and where such a key would be found.
    #[error("no usable host key")]
    None(HostKeyKind, PathBuf),
}

impl HostKeySearch {
    /// The default places for the account whose home this is.
    pub fn new(home: &Path) -> Self {
        let (own_folder, system_folder) = (home.join(FOLDERS[0]), "/etc/ssh".into());
        Self {
            explicit: Vec::new(),
            own_folder,
            system_folder,
            kind: None,
            policy: Policy::Strict,
        }
    }

    /// Loads every usable key, the most preferred first.
    ///
    /// A key that was named must load. One that was only found is passed over with a warning.
    pub fn load(
        &self,
        prompt: &dyn Prompt,
        warn: &dyn Fn(&dyn std::fmt::Display),
    ) -> Result<Vec<Identity>, HostKeyError> {
        let mut keys = Vec::new();
        for path in &self.explicit {
            keys.push((path.clone(), load(path, prompt)?));
        }
        keys.sort_by_key(|(_, identity)| identity.credential().key().algorithm());
        for path in self.candidates().filter(|path| safefs::exists(path)) {
            match load(&path, prompt) {
                Ok(identity) => keys.push((path, identity)),
                // sshd's keys are root's alone, as they should be.
                Err(error) if is_forbidden(&error) && path.starts_with(&self.system_folder) => {}
                Err(error) => warn(&format_args!("host key skipped: {error}")),
            }
        }

        let mut identities = Vec::new();
        for (path, identity) in keys {
            if self
                .kind
                .is_some_and(|kind| !kind.covers(identity.credential().key().algorithm()))
            {
                continue;
            }
            identities.push(identity.clone());
            if self.policy == Policy::OpenSsh {
                identities.extend(certified_beside(&path, &identity).unwrap_or_else(|why| {
                    warn(&why);
                    None
                }));
            }
        }
        if identities.is_empty() {
            let kind = self.kind.unwrap_or(HostKeyKind::Ed25519);
            return Err(HostKeyError::None(kind, kind.path(&self.own_folder, "qsh")));
        }
        Ok(identities)
    }

    fn candidates(&self) -> impl Iterator<Item = PathBuf> {
        let kinds = [HostKeyKind::Ed25519, HostKeyKind::Ecdsa, HostKeyKind::Rsa];
        let wanted = move |kind: &HostKeyKind| {
            self.explicit.is_empty() && self.kind.is_none_or(|only| only == *kind)
        };
        [(&self.own_folder, "qsh"), (&self.system_folder, "ssh")]
            .into_iter()
            .flat_map(move |(folder, prefix)| {
                kinds
                    .into_iter()
                    .filter(wanted)
                    .map(|kind| kind.path(folder, prefix))
            })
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

fn load(path: &Path, prompt: &dyn Prompt) -> Result<Identity, HostKeyError> {
    let key = KeyFile::open(path)?.unlock_with(prompt)?;
    key.check_can_sign()
        .map_err(|error| HostKeyError::Sign(path.to_owned(), error))?;
    Ok(Identity::new(key))
}

fn is_forbidden(error: &HostKeyError) -> bool {
    let HostKeyError::Load(LoadError::File(error)) = error else {
        return false;
    };
    matches!(error.kind(), ErrorKind::Read(e) if e.kind() == std::io::ErrorKind::PermissionDenied)
}
