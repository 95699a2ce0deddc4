//! Looks for the user's SSH keys, in the usual files and in ssh-agent.

use std::path::PathBuf;

use keymat::agent::AgentKey;
use keymat::{Algorithm, KeyFile, PublicKey, Signer};
use vault::{Form, Recipient};

use super::{SshKey, public_key_of};
use crate::{Context, Error, ErrorKind, Rack};

/// The first key that age can encrypt to. Files come before the agent.
pub(super) fn default_key(rack: &Rack) -> Result<SshKey, Error> {
    usable_keys(rack)
        .into_iter()
        .next()
        .ok_or_else(|| no_key_error(rack, "Ed25519 or RSA"))
}

/// The best key to enrol. One of the `preferred` comes first, and then one that the agent holds.
pub(super) fn key_to_enrol(rack: &Rack, preferred: &[Recipient]) -> Result<SshKey, Error> {
    usable_keys(rack)
        .into_iter()
        .filter(|key| key.public.algorithm() == Algorithm::Ed25519)
        .min_by_key(|key| {
            let is_preferred = preferred.iter().any(|other| other.is_key(&key.public));
            let is_from_agent = key.file.is_none();
            // `false` sorts first, so the least key is one for which both hold.
            (!is_preferred, !is_from_agent)
        })
        .ok_or_else(|| no_key_error(rack, "Ed25519"))
}

/// The usual file that holds the private half of `key`, if any does.
pub(super) fn find_file(rack: &Rack, key: &PublicKey) -> Option<KeyFile> {
    key_files(rack).find(|file| public_key_of(file).as_ref() == Some(key))
}

pub(super) fn find_in_agent(context: &Context, key: &PublicKey) -> Option<AgentKey> {
    agent_keys(context)
        .into_iter()
        .find(|agent_key| agent_key.credential().is_key(key))
}

fn usable_keys(rack: &Rack) -> Vec<SshKey> {
    let mut keys = Vec::new();

    for file in key_files(rack) {
        if let Some(public) = public_key_of(&file) {
            let file = Some(file);
            keys.push(SshKey { public, file });
        }
    }
    for agent_key in agent_keys(&rack.context) {
        let public = agent_key.public_key().clone();
        keys.push(SshKey { public, file: None });
    }

    keys.retain(|key| Recipient::from_ssh(&key.public, Form::Ssh).is_ok());
    keys
}

fn no_key_error(rack: &Rack, algorithms: &str) -> Error {
    // If a key is there but cannot be read, then that is what the user needs to hear.
    for path in key_paths(rack) {
        if safefs::exists(&path)
            && let Err(error) = KeyFile::open(&path)
        {
            return Error::wrap(ErrorKind::KeyUnavailable, error);
        }
    }

    let message = format!("there is no {algorithms} key in ~/.ssh or ssh-agent");
    Error::new(ErrorKind::KeyUnavailable, message)
        .with_remedy("make one with: ssh-keygen -t ed25519")
}

/// The key files that open. `no_key_error` reports one that does not, if no other will do.
fn key_files(rack: &Rack) -> impl Iterator<Item = KeyFile> + use<> {
    key_paths(rack)
        .into_iter()
        .filter_map(|path| KeyFile::open(&path).ok())
}

fn key_paths(rack: &Rack) -> Vec<PathBuf> {
    let mut paths = rack.context.keys.clone();
    if let Some(owner_key) = &rack.store.layout.owner_key {
        paths.push(owner_key.clone());
    }

    let ssh_folder = rack.context.home.join(".ssh");
    paths.push(ssh_folder.join("id_ed25519"));
    paths.push(ssh_folder.join("id_rsa"));
    paths
}

fn agent_keys(context: &Context) -> Vec<AgentKey> {
    let Some(agent) = &context.agent else {
        return Vec::new();
    };

    // `SSH_AUTH_SOCK` often outlives its agent, so one that does not answer counts as empty.
    agent.keys().unwrap_or_default()
}
