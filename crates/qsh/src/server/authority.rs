//! Reads the trust files for one login, and asks `authkeys` for the decision.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::PoisonError;
use std::time::SystemTime;

use authkeys::{
    AuthorizedKeys, AuthorizedPrincipals, Decision, DefaultFiles, Grant, Owner, Request,
    RevocationList, TrustFiles, UserCaKeys,
};
use keymat::{Credential, revocation};

use super::{Config, Server};
use crate::transport::{Event, Service};

/// Why a key does not get in.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// authorized_keys is missing or open to others, or one of the default files is unreadable.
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

        let request = Request::new(credential, config.policy, SystemTime::now())
            .from(peer)
            .user(&config.account.name)
            .zone(config.zone.clone());

        match files.decide(&request) {
            Decision::Allowed(grant) => Ok(grant),
            Decision::Denied(denial) => Err(Denial::Denied(denial)),
            Decision::Revoked(revoked) => Err(Denial::Revoked(revoked)),
        }
    }

    fn load_trust_files(&self) -> Result<TrustFiles, Denial> {
        let owner = Owner::current(&self.config.account.home);
        let mut files = self.load_authorized_keys(&owner)?;

        let mut authority_error = None;
        if let Some(path) = &self.config.trusted_user_ca_keys
            && let Err(error) = self.load_authorities(path, &owner, &mut files)
        {
            files.set_user_ca_error(&error);
            authority_error = Some(error);
        }

        if let Some(path) = &self.config.revoked_keys {
            files.set_revocation_list(RevocationList::load(path)?, path);
        }

        // Warning once for each version of the files keeps unproven peers from filling the log.
        if self.is_new_version(&files) {
            self.log_warnings(&files);
            if let Some(error) = authority_error {
                self.log(Event::Warning(&format_args!(
                    "the trusted CAs admit nobody: {error}"
                )));
            }
        }

        Ok(files)
    }

    /// Reads the one file that admits keys, and the revocations in all the default files.
    fn load_authorized_keys(&self, owner: &Owner) -> Result<TrustFiles, safefs::Error> {
        let mut files = TrustFiles::new();
        let admitting = self.authorized_keys_path();

        // A server that trusts CAs can do without the file.
        if self.config.trusted_user_ca_keys.is_some() {
            files.load_keys(&admitting, owner)?;
        } else {
            files.add_keys(AuthorizedKeys::load_trusted(&admitting, owner)?);
        }

        let [own, ssh] = Config::default_authorized_keys(owner.home());
        if own != admitting && self.is_in_reach(&own) {
            files.load_revocations(&own)?;
        }

        // sshd reads its own files before it turns to the trusted CAs, and a line in them may
        // confine what a CA would admit.
        let has_authorities = self.config.trusted_user_ca_keys.is_some();
        let follows_sshd = admitting == ssh || (admitting == own && has_authorities);

        for path in DefaultFiles::new(owner.home()) {
            if path == admitting || !self.is_in_reach(&path) {
                continue;
            }

            if follows_sshd {
                files.load_denials(path)?;
            } else {
                files.load_revocations(path)?;
            }
        }
        Ok(files)
    }

    /// A service that is given its file may be shut out of the home folders altogether.
    fn is_in_reach(&self, default_file: &Path) -> bool {
        self.config.authorized_keys.is_none() || default_file.symlink_metadata().is_ok()
    }

    fn load_authorities(
        &self,
        path: &Path,
        owner: &Owner,
        files: &mut TrustFiles,
    ) -> Result<(), safefs::Error> {
        let principals = match &self.config.authorized_principals {
            Some(path) => Some(AuthorizedPrincipals::load_trusted(path, owner)?),
            None => None,
        };
        files.set_user_ca_keys(UserCaKeys::load(path)?, principals);
        Ok(())
    }

    fn authorized_keys_path(&self) -> PathBuf {
        if let Some(path) = &self.config.authorized_keys {
            return path.clone();
        }

        let [own, ssh] = Config::default_authorized_keys(&self.config.account.home);
        if safefs::exists(&own) { own } else { ssh }
    }

    /// Records this version of the files, and returns whether it differs from the one before.
    fn is_new_version(&self, files: &TrustFiles) -> bool {
        let version = files.version();

        let mut last_version = self
            .last_version
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        last_version.replace(version) != Some(version)
    }

    fn log_warnings(&self, files: &TrustFiles) {
        if self.config.authorized_principals.is_some() && self.config.trusted_user_ca_keys.is_none()
        {
            self.log(Event::Warning(
                &"the file of principals has no effect without trusted CAs",
            ));
        }

        let warnings = files.warnings(self.config.policy);
        for warning in &warnings {
            self.log(Event::Warning(warning));
        }
        if let Some(summary) = warnings.summary() {
            self.log(Event::Warning(&summary));
        }
    }
}
