//! What a host remembers between runs, apart from its keys. Both types are stored as JSON.

use std::path::PathBuf;
use std::time::Duration;

use keymat::Fingerprint;
use knownhosts::Host;
use serde::{Deserialize, Serialize};

use super::Folder;
use crate::{Address, ConfigError, HostId, text};

/// The fleet that a host has joined.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Membership {
    /// The host's id in the fleet.
    pub id: HostId,
    /// The fingerprint of the key that all of the fleet's hubs share.
    #[serde(with = "text")]
    pub hub_key: Fingerprint,
    /// The hubs' addresses.
    #[serde(with = "text::list")]
    pub hubs: Vec<Host>,
    /// Where peers reach this host.
    pub address: Option<Address>,
}

/// How a running host writes its files.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Settings {
    /// The `qsh-auth` program, which the generated ssh config calls.
    pub program: PathBuf,
    /// The ingress key is written to `sshpiperd/host_key` in this folder. The default is `secrets`
    /// in the state folder.
    pub secrets: PathBuf,
    /// The account to which this host logs in on its peers. The default is `project-host-ID`.
    pub ssh_user: Option<String>,
    /// The SSH server that sshpiperd passes peers on to. The default is port 22 on loopback.
    pub upstream: Option<Address>,
    /// The account to which sshpiperd logs in on that server.
    pub upstream_user: String,
    /// How long peers' keys stay trusted while no hub confirms them. The default is a day.
    pub max_stale: Duration,
}

impl Settings {
    /// The default settings for the host in `folder`.
    pub fn new(folder: &Folder, program: PathBuf, upstream_user: String) -> Self {
        Self {
            program,
            secrets: folder.path().join("secrets"),
            ssh_user: None,
            upstream: None,
            upstream_user,
            max_stale: Duration::from_secs(24 * 3600),
        }
    }

    /// The file to which the private ingress key is written.
    pub fn ingress_key(&self) -> PathBuf {
        self.secrets.join("sshpiperd/host_key")
    }
}

/// Refuses an account's name that could be read as anything else in an ssh config or in YAML.
pub(super) fn check_user_name(name: &str) -> Result<(), ConfigError> {
    let has_plain_start = name.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_');
    let has_plain_bytes = name
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"._-@".contains(&byte));

    if !has_plain_start || !has_plain_bytes {
        return Err(ConfigError::UserName);
    }
    Ok(())
}
