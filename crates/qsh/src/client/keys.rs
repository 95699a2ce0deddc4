//! The user's keys in the order to try them, each unlocked only when its turn comes.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use authkeys::Policy;
use challenge::Identity;
use keymat::agent::AgentKey;
use keymat::{KeyFile, PublicKey, Signer};
use safefs::Printable;

use super::{Config, ConnectError};
use crate::{FOLDERS, certified_beside};

pub(super) struct Keys {
    config: Arc<Config>,
    sources: VecDeque<Source>,
    ready: VecDeque<Identity>,
    /// What the server has refused, so that its file is not unlocked for nothing.
    refused: Vec<PublicKey>,
}

enum Source {
    Named(KeyFile),
    Agent,
    Default(PathBuf),
}

impl Keys {
    /// Opens the named keys at once, so that a wrong path or mode fails before any dialling.
    pub(super) fn new(config: Arc<Config>) -> Result<Self, ConnectError> {
        let named = config
            .keys
            .iter()
            .map(|path| KeyFile::open(path).map(Source::Named));
        let mut sources = named.collect::<Result<VecDeque<_>, _>>()?;
        if sources.is_empty() {
            sources.push_back(Source::Agent);
            for folder in FOLDERS.map(|folder| config.home.join(folder)) {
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

    /// The next identity. This may block on the agent or a prompt.
    pub(super) fn next(&mut self) -> Result<Option<Identity>, ConnectError> {
        while self.ready.is_empty() {
            match self.sources.pop_front() {
                None => break,
                Some(Source::Named(file)) => self.add_file(&file)?,
                Some(Source::Agent) => self.add_agent(),
                Some(Source::Default(path)) if safefs::exists(&path) => {
                    let file = KeyFile::open(&path).map_err(ConnectError::from);
                    if let Err(error) = file.and_then(|file| self.add_file(&file)) {
                        self.config.warn(format_args!("key skipped: {error}"));
                    }
                }
                Some(Source::Default(_)) => {}
            }
        }
        Ok(self.ready.pop_front())
    }

    pub(super) fn note_refusal(&mut self, identity: &Identity) {
        if identity.credential().certificate().is_none() {
            self.refused.push(identity.credential().key().clone());
        }
    }

    fn add_agent(&mut self) {
        let mut keys = self.agent_keys();
        if let Some(wanted) = self.config.agent_key {
            keys.retain(|key| key.public_key().fingerprint_with(wanted.hash()) == wanted);
            if keys.is_empty() {
                self.config
                    .warn(format_args!("ssh-agent does not hold {wanted}"));
            }
        }
        for key in keys {
            self.ready
                .extend(match key.credential().certificate().cloned() {
                    None => Some(Identity::new(key)),
                    Some(_) if self.config.policy != Policy::OpenSsh => None,
                    Some(certificate) => Identity::new(key).certified(certificate),
                });
        }
    }

    fn add_file(&mut self, file: &KeyFile) -> Result<(), ConnectError> {
        let path = file.path();
        let public = file
            .public_line()
            .ok()
            .map(|line| line.credential.key().clone());
        let was_refused = public
            .as_ref()
            .is_some_and(|key| self.refused.contains(key));
        let certificate = safefs::with_suffix(path, "-cert.pub");
        let has_certificate = self.config.policy == Policy::OpenSsh && safefs::exists(&certificate);
        if was_refused && !has_certificate {
            return Ok(());
        }
        self.config
            .detail(format_args!("using {}", Printable::path(path)));

        // The agent spares the user a passphrase, and is the only way to a security key.
        let held = public.filter(|key| file.is_encrypted() || key.algorithm().is_security_key());
        let held = held.and_then(|key| {
            self.agent_keys()
                .into_iter()
                .find(|candidate| candidate.credential().is_key(&key))
        });
        // An agent that was asked already and did not sign is not asked again.
        let identity = match held.filter(|_| was_refused || !self.config.keys.is_empty()) {
            Some(key) => Identity::new(key),
            None => {
                let key = file.unlock_with(&*self.config.prompt)?;
                key.check_can_sign()
                    .map_err(|error| ConnectError::Sign(path.to_owned(), error))?;
                Identity::new(key)
            }
        };
        if has_certificate {
            match certified_beside(path, &identity) {
                Ok(certified) => self.ready.extend(certified),
                Err(why) => self.config.warn(why),
            }
        }
        self.ready.extend((!was_refused).then_some(identity));
        Ok(())
    }

    fn agent_keys(&self) -> Vec<AgentKey> {
        let listed = self
            .config
            .agent
            .as_ref()
            .map_or(Ok(Vec::new()), |agent| agent.keys());
        listed
            .inspect_err(|error| self.config.warn(error))
            .unwrap_or_default()
    }
}

const DEFAULT_NAMES: [&str; 3] = ["id_ed25519", "id_rsa", "id_ecdsa"];
