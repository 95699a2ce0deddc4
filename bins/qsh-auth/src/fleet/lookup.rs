//! The `host` commands that OpenSSH runs.
//!
//! sshd and ssh ask about whatever name a user gives them, such as `root`. So a name that no peer
//! could have is not an error. It gets the empty answer of any unknown peer.

use std::ffi::{OsStr, OsString};
use std::time::Duration;

use clap::Args;
use fleet::Error;
use fleet::host::{Folder, Name, Peers};

use super::parse_duration;

/// Print one peer's keys, as sshd's AuthorizedKeysCommand
#[derive(Args)]
#[command(after_help = "\
In sshd_config:
  AuthorizedKeysCommand /usr/local/bin/qsh-auth host authorized-keys --state /var/lib/qsh-host --fingerprint %f
  AuthorizedKeysCommandUser nobody")]
pub(super) struct AuthorizedKeys {
    /// The name that the peer logs in under
    #[arg(
        value_name = "project-host-ID",
        required_unless_present = "fingerprint"
    )]
    user: Option<OsString>,
    /// The key that it offers, in SHA-256
    #[arg(long, value_name = "FP", conflicts_with = "user")]
    fingerprint: Option<String>,
    #[command(flatten)]
    limit: StaleLimit,
}

/// Print the pins for one peer, as ssh's KnownHostsCommand
#[derive(Args)]
pub(super) struct KnownHosts {
    /// A host id or an address
    name: OsString,
    #[command(flatten)]
    limit: StaleLimit,
}

/// Connect to a peer for ssh, as its ProxyCommand with ProxyUseFdpass
#[derive(Args)]
pub(super) struct Dial {
    /// A host id or an address
    name: Name,
}

#[derive(Args)]
struct StaleLimit {
    /// Refuse if no hub has confirmed the keys for this long [default: as `host run` was told]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    max_stale: Option<Duration>,
}

impl AuthorizedKeys {
    pub(super) fn run(self, folder: &Folder) -> Result<String, Error> {
        let peers = Peers::open(folder, self.limit.max_stale)?;

        if let Some(user) = self.user.as_deref().and_then(OsStr::to_str)
            && let Ok(id) = user.parse()
        {
            return peers.authorized_keys(id);
        }
        if let Some(text) = &self.fingerprint
            && let Ok(fingerprint) = text.parse()
        {
            return peers.authorized_keys_by(fingerprint);
        }
        Ok(String::new())
    }
}

impl KnownHosts {
    pub(super) fn run(self, folder: &Folder) -> Result<String, Error> {
        let peers = Peers::open(folder, self.limit.max_stale)?;

        if let Some(text) = self.name.to_str()
            && let Ok(name) = text.parse()
        {
            return peers.known_hosts(&name);
        }
        Ok(String::new())
    }
}

impl Dial {
    pub(super) fn run(self, folder: &Folder) -> Result<(), Error> {
        let server = Peers::open(folder, None)?.locate(&self.name)?;

        // Under `ProxyUseFdpass`, ssh makes our stdout a Unix socket.
        fleet::host::hand_over(&server, std::io::stdout())
    }
}
