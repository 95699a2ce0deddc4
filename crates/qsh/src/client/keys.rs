//! The user's keys in the order to try them, each unlocked only when its turn comes.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use authkeys::Policy;
use challenge::Identity;
use keymat::agent::AgentKey;
use keymat::{KeyFile, PublicKey, Signer};
use safefs::Printable;

use super::{Config, ConnectError};
use crate::{FOLDERS, certificate};

/// The keys that are still to be tried.
pub(super) struct Keys {
    config: Arc<Config>,
    /// The places that have not been looked at yet.
    sources: VecDeque<Source>,
    /// The identities from the latest source that have not been tried yet.
    ready: VecDeque<Identity>,
    /// The plain keys that the server has refused, so that no file is unlocked to try one again.
    refused: Vec<PublicKey>,
}

enum Source {
    /// A file that the user named. If it cannot be used, the login fails.
    Named(KeyFile),
    Agent,
    /// A file with one of the usual names. It may be missing, and is skipped if it cannot be used.
    Default(PathBuf),
}

impl Keys {
    /// Opens the named keys at once, so that a wrong path or mode fails before any dialling.
    pub(super) fn new(config: Arc<Config>) -> Result<Self, ConnectError> {
        let mut sources = VecDeque::new();
        for path in &config.keys {
            sources.push_back(Source::Named(KeyFile::open(path)?));
        }

        if sources.is_empty() {
            sources.push_back(Source::Agent);
            for folder in FOLDERS {
                let folder = config.home.join(folder);
                sources.extend(DEFAULT_NAMES.map(|name| Source::Default(folder.join(name))));
            }
        }

        Ok(Self {
            config,
            sources,
            ready: VecDeque::new(),
            refused: Vec::new(),
        })
    }

    /// Returns the next identity and the keys that remain after it.
    ///
    /// This may block on the agent or a prompt. It takes `self` so that it can be moved to
    /// another thread.
    pub(super) fn split_first(mut self) -> Result<Option<(Identity, Self)>, ConnectError> {
        loop {
            if let Some(identity) = self.ready.pop_front() {
                return Ok(Some((identity, self)));
            }

            match self.sources.pop_front() {
                Some(Source::Named(file)) => self.add_file(&file)?,
                Some(Source::Agent) => self.add_agent_keys(),
                Some(Source::Default(path)) => {
                    if let Err(error) = self.add_file_if_present(&path) {
                        self.config.warn(format_args!("key skipped: {error}"));
                    }
                }
                None => return Ok(None),
            }
        }
    }

    pub(super) fn note_refusal(&mut self, identity: &Identity) {
        // A refused certificate says nothing about its plain key.
        let credential = identity.credential();
        if credential.certificate().is_none() {
            self.refused.push(credential.key().clone());
        }
    }

    fn add_agent_keys(&mut self) {
        let mut keys = self.list_agent_keys();
        if let Some(wanted) = self.config.agent_key {
            keys.retain(|key| key.public_key().fingerprint_with(wanted.hash()) == wanted);
            if keys.is_empty() {
                self.config
                    .warn(format_args!("ssh-agent does not hold {wanted}"));
            }
        }

        for key in keys {
            let Some(certificate) = key.credential().certificate().cloned() else {
                self.ready.push_back(Identity::new(key));
                continue;
            };

            if self.config.policy == Policy::OpenSsh
                && let Some(certified) = Identity::new(key).certified(certificate)
            {
                self.ready.push_back(certified);
            }
        }
    }

    fn add_file_if_present(&mut self, path: &Path) -> Result<(), ConnectError> {
        if !safefs::exists(path) {
            return Ok(());
        }
        self.add_file(&KeyFile::open(path)?)
    }

    /// Queues the certificate beside `file`, if there is one, and then its plain key.
    fn add_file(&mut self, file: &KeyFile) -> Result<(), ConnectError> {
        let path = file.path();

        // Some formats hide the public key until they are unlocked. If the file is damaged,
        // unlocking it reports that.
        let public_key = file
            .public_line()
            .ok()
            .map(|line| line.credential.key().clone());
        let was_refused = public_key
            .as_ref()
            .is_some_and(|key| self.refused.contains(key));
        let has_certificate = self.config.policy == Policy::OpenSsh
            && safefs::exists(&certificate::path_beside(path));
        if was_refused && !has_certificate {
            return Ok(());
        }
        self.config
            .detail(format_args!("using {}", Printable::path(path)));

        // Without named keys, the agent's keys have had their turn. One that the server has not
        // refused by now must have failed to sign, so the agent is not asked to sign with it again.
        let agent_may_sign = was_refused || !self.config.keys.is_empty();
        let identity = match self.find_in_agent(file, public_key.as_ref()) {
            Some(agent_key) if agent_may_sign => Identity::new(agent_key),
            _ => self.unlock(file)?,
        };

        if has_certificate {
            match certificate::load_beside(path, &identity) {
                Ok(Some(certified)) => self.ready.push_back(certified),
                Ok(None) => {}
                Err(error) => self.config.warn(error),
            }
        }
        if !was_refused {
            self.ready.push_back(identity);
        }
        Ok(())
    }

    /// The agent's copy of the key in `file`, if it has one and using it would help.
    ///
    /// The agent spares the user a passphrase, and is the only way to use a hardware security key.
    fn find_in_agent(&self, file: &KeyFile, public_key: Option<&PublicKey>) -> Option<AgentKey> {
        let key = public_key?;
        if !file.is_encrypted() && !key.algorithm().is_security_key() {
            return None;
        }

        self.list_agent_keys()
            .into_iter()
            .find(|candidate| candidate.credential().is_key(key))
    }

    fn unlock(&self, file: &KeyFile) -> Result<Identity, ConnectError> {
        let key = file.unlock_with(&*self.config.prompt)?;
        key.check_can_sign()
            .map_err(|error| ConnectError::Sign(file.path().to_owned(), error))?;
        Ok(Identity::new(key))
    }

    /// An agent that fails counts as empty, with a warning, so that the key files are still tried.
    fn list_agent_keys(&self) -> Vec<AgentKey> {
        let Some(agent) = &self.config.agent else {
            return Vec::new();
        };

        match agent.keys() {
            Ok(keys) => keys,
            Err(error) => {
                self.config.warn(error);
                Vec::new()
            }
        }
    }
}

const DEFAULT_NAMES: [&str; 3] = ["id_ed25519", "id_rsa", "id_ecdsa"];
