//! The server: admits the keys in authorized_keys, and runs their commands as its own user.

mod account;
mod authority;
mod host_keys;
mod process;
mod session;

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

pub use account::Account;
use authkeys::{Grant, Policy, Zone};
pub use authority::Denial;
pub use host_keys::{HostKeyError, HostKeyKind, HostKeySearch};
use keymat::{Credential, Presence};

use crate::transport::{Event, Login, Service};

/// Who gets in, and as whom their commands run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The account that runs the server.
    pub account: Account,
    /// The file to use. Without it, each login takes the first that exists of
    /// `~/.config/qsh/authorized_keys` and `~/.ssh/authorized_keys`.
    pub authorized_keys: Option<PathBuf>,
    /// A KRL or a plain list of revoked keys. If it cannot be read, nobody gets in.
    pub revoked_keys: Option<PathBuf>,
    /// Whether options and certificates count.
    pub policy: Policy,
    /// The zone of an `expiry-time` without `Z`.
    pub zone: Zone,
}

impl Config {
    /// The default files of `account`, under the strict policy.
    pub fn new(account: Account) -> Self {
        let (policy, zone) = (Policy::Strict, Zone::UTC);
        Self {
            account,
            authorized_keys: None,
            revoked_keys: None,
            policy,
            zone,
        }
    }

    /// `~/.config/qsh/authorized_keys` and `~/.ssh/authorized_keys`.
    pub fn default_authorized_keys(home: &Path) -> [PathBuf; 2] {
        crate::FOLDERS.map(|folder| home.join(folder).join("authorized_keys"))
    }
}

/// The [`Service`] behind `qsh-auth serve`. Its files are read afresh for every login.
pub struct Server {
    config: Config,
    log: Box<dyn Fn(Event<'_>) + Send + Sync>,
    /// A hash of the authorized_keys text whose warnings were last logged.
    warned: Mutex<Option<u64>>,
}

impl Server {
    /// Makes a server that reports to `log`.
    pub fn new(config: Config, log: impl Fn(Event<'_>) + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self {
            config,
            log: Box::new(log),
            warned: Mutex::new(None),
        })
    }
}

impl Service for Server {
    type Grant = Box<Grant>;
    type Denial = Denial;

    fn authorise(
        &self,
        credential: &Credential,
        peer: SocketAddr,
    ) -> Result<(Box<Grant>, Presence), Denial> {
        let grant = self.decide(credential, peer.ip())?;
        let presence = grant.terms.presence;
        Ok((grant, presence))
    }

    async fn serve(self: Arc<Self>, login: Login<Box<Grant>>) {
        let peer = login.channel.peer();
        self.log(Event::Accepted(
            peer,
            &login.credential,
            &login.grant.location,
        ));
        if let Err(error) = self.session(login).await {
            self.log(Event::Dropped(peer, &error));
        }
    }

    fn log(&self, event: Event<'_>) {
        (self.log)(event);
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}
