//! The commands that OpenSSH runs. A name that no peer could have is simply unknown.

use std::ffi::OsString;
use std::time::Duration;

use clap::Args;
use fleet::Error;
use fleet::host::{Folder, Name, Peers};
use keymat::Fingerprint;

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
    limit: Limit,
}

/// Print the pins for one peer, as ssh's KnownHostsCommand
#[derive(Args)]
pub(super) struct KnownHosts {
    /// A host id or an address
    name: OsString,
    #[command(flatten)]
    limit: Limit,
}

/// Connect to a peer for ssh, as its ProxyCommand with ProxyUseFdpass
#[derive(Args)]
pub(super) struct Dial {
    /// A host id or an address
    name: Name,
}

#[derive(Args)]
struct Limit {
    /// Refuse if no hub has confirmed the keys for this long [default: as `host run` was told]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    max_stale: Option<Duration>,
}

impl AuthorizedKeys {
    pub(super) fn run(self, folder: &Folder) -> Result<String, Error> {
        let peers = Peers::open(folder, self.limit.max_stale)?;
        let key = self
            .fingerprint
            .and_then(|text| text.parse::<Fingerprint>().ok());
        match (self.user.and_then(|name| name.to_str()?.parse().ok()), key) {
            (Some(id), _) => peers.authorized_keys(id),
            (None, Some(key)) => peers.authorized_keys_by(key),
            (None, None) => Ok(String::new()),
        }
    }
}

impl KnownHosts {
    pub(super) fn run(self, folder: &Folder) -> Result<String, Error> {
        let peers = Peers::open(folder, self.limit.max_stale)?;
        self.name
            .to_str()
            .and_then(|name| name.parse().ok())
            .map_or(Ok(String::new()), |name| peers.known_hosts(&name))
    }
}

impl Dial {
    pub(super) fn run(self, folder: &Folder) -> Result<(), Error> {
        let server = Peers::open(folder, None)?.locate(&self.name)?;
        fleet::host::hand_over(&server, std::io::stdout())
    }
}
