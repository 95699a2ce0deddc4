//! Reads the trust files for one login, and asks `authkeys` for the decision.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::PoisonError;
use std::time::SystemTime;

use authkeys::{AuthorizedKeys, Decision, Grant, Owner, Request, RevocationList};
use keymat::{Credential, revocation};

use super::{Config, Server};
use crate::transport::{Event, Service};

/// Why a key does not get in.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// authorized_keys is missing, unreadable or open to others.
    #[error("nobody is admitted: {0}")]
    File(#[from] safefs::Error),
    /// The revocation list cannot be used.
    #[error("nobody is admitted: {0}")]
    RevocationList(#[from] revocation::LoadError),
    /// No line admits the key.
    #[error("{0}")]
    Denied(authkeys::Denial),
    /// The key is revoked.
    #[error("{0}")]
    Revoked(authkeys::Revoked),
}

impl Server {
    /// Reads the trust files as a login would, and logs whatever is wrong with them.
    pub fn check_files(&self) {
        if let Err(error) = self.load_trust_files() {
            self.log(Event::Warning(&error));
        }
    }

    /// Decides whether `credential` may log in from `peer`, by the files as they are now.
    pub(super) fn decide(
        &self,
        credential: &Credential,
        peer: IpAddr,
    ) -> Result<Box<Grant>, Denial> {
        let config = &self.config;
        let files = self.load_trust_files()?;

        let mut request = Request::new(credential, config.policy, SystemTime::now())
            .from(peer)
            .user(&config.account.name)
            .zone(config.zone.clone());
        if let Some(list) = &files.revocations
            && let Some(path) = &config.revoked_keys
        {
            request = request.revocations(list, path);
        }

        match files.authorized_keys.decide(&request) {
            Decision::Allowed(grant) => Ok(grant),
            Decision::Denied(denial) => Err(Denial::Denied(denial)),
            Decision::Revoked(revoked) => Err(Denial::Revoked(revoked)),
        }
    }

    fn load_trust_files(&self) -> Result<TrustFiles, Denial> {
        let owner = Owner::current(&self.config.account.home);
        let authorized_keys = AuthorizedKeys::load_trusted(&self.authorized_keys_path(), &owner)?;

        // Warning once for each version of the file keeps unproven peers from filling the log.
        if self.is_new_version(&authorized_keys) {
            self.log_warnings(&authorized_keys);
        }

        let revocations = match &self.config.revoked_keys {
            Some(path) => Some(RevocationList::load(path)?),
            None => None,
        };
        Ok(TrustFiles {
            authorized_keys,
            revocations,
        })
    }

    fn authorized_keys_path(&self) -> PathBuf {
        if let Some(path) = &self.config.authorized_keys {
            return path.clone();
        }

        let [own, ssh] = Config::default_authorized_keys(&self.config.account.home);
        if safefs::exists(&own) { own } else { ssh }
    }

    /// Records this version of the file, and returns whether it differs from the one before.
    fn is_new_version(&self, keys: &AuthorizedKeys) -> bool {
        let mut hasher = DefaultHasher::new();
        keys.path().hash(&mut hasher);
        keys.to_bytes().hash(&mut hasher);
        let version = hasher.finish();

        let mut last_version = self
            .last_version
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        last_version.replace(version) != Some(version)
    }

    fn log_warnings(&self, keys: &AuthorizedKeys) {
        let mut warnings = keys.warnings(self.config.policy);
        for warning in warnings.by_ref().take(MAX_WARNINGS) {
            self.log(Event::Warning(&warning));
        }

        let remaining = warnings.count();
        if remaining > 0 {
            self.log(Event::Warning(&format_args!(
                "and {remaining} more lines are ignored"
            )));
        }
    }
}

/// The files that one decision is made from.
struct TrustFiles {
    authorized_keys: AuthorizedKeys,
    revocations: Option<RevocationList>,
}

const MAX_WARNINGS: usize = 20;
