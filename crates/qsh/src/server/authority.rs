//! Reads the trust files for one login, and asks `authkeys` for the decision.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;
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
        if let Err(trouble) = self.load() {
            self.log(Event::Warning(&trouble));
        }
    }

    pub(super) fn decide(
        &self,
        credential: &Credential,
        peer: IpAddr,
    ) -> Result<Box<Grant>, Denial> {
        let config = &self.config;
        let (keys, revocations) = self.load()?;
        let mut request = Request::new(credential, config.policy, SystemTime::now())
            .from(peer)
            .user(&config.account.name)
            .zone(config.zone.clone());
        if let Some((list, path)) = revocations.as_ref().zip(config.revoked_keys.as_ref()) {
            request = request.revocations(list, path);
        }
        match keys.decide(&request) {
            Decision::Allowed(grant) => Ok(grant),
            Decision::Denied(denial) => Err(Denial::Denied(denial)),
            Decision::Revoked(revoked) => Err(Denial::Revoked(revoked)),
        }
    }

    fn load(&self) -> Result<(AuthorizedKeys, Option<RevocationList>), Denial> {
        let home = &self.config.account.home;
        let path = self.config.authorized_keys.clone().unwrap_or_else(|| {
            let [own, ssh] = Config::default_authorized_keys(home);
            if safefs::exists(&own) { own } else { ssh }
        });
        let keys = AuthorizedKeys::load_trusted(&path, &Owner::current(home))?;
        self.warn_once(&keys);
        let revocations = self
            .config
            .revoked_keys
            .as_deref()
            .map(RevocationList::load);
        Ok((keys, revocations.transpose()?))
    }

    /// Warns once for each version of the file, so that strangers cannot fill the log with it.
    fn warn_once(&self, keys: &AuthorizedKeys) {
        let mut hasher = DefaultHasher::new();
        (keys.path(), keys.to_bytes()).hash(&mut hasher);
        let hash = hasher.finish();
        if self
            .warned
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .replace(hash)
            == Some(hash)
        {
            return;
        }
        let mut warnings = keys.warnings(self.config.policy);
        warnings
            .by_ref()
            .take(MAX_WARNINGS)
            .for_each(|warning| self.log(Event::Warning(&warning)));
        if let more @ 1.. = warnings.count() {
            self.log(Event::Warning(&format_args!(
                "and {more} more lines are ignored"
            )));
        }
    }
}

const MAX_WARNINGS: usize = 20;
