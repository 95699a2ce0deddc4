//! The server: admits the keys in authorized_keys, and runs their commands as its own user.
//!
//! Load the host keys with [`HostKeySearch`], bind a [`Listener`](crate::transport::Listener) with
//! them, and run it with a [`Server`].

mod account;
mod authority;
mod host_keys;
mod launch;
mod process;
mod relay;
mod session;

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use authkeys::{Grant, Policy, Zone};
use keymat::{Credential, Presence};

use crate::transport::{Event, Login, Service};

pub use account::Account;
pub use authority::Denial;
pub use host_keys::{HostKeyError, HostKeyKind, HostKeySearch};

/// Who gets in, and as whom their commands run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The account that runs the server.
    pub account: Account,
    /// The file that lists who gets in. Without it, each login takes the first that exists of
    /// `~/.config/qsh/authorized_keys` and `~/.ssh/authorized_keys`.
    ///
    /// Either way, an `@revoked` line counts in both of those and in `~/.ssh/authorized_keys2`.
    pub authorized_keys: Option<PathBuf>,
    /// A file of revoked keys: OpenSSH's key revocation list (KRL), or one key to a line.
    /// If it cannot be read, nobody gets in.
    pub revoked_keys: Option<PathBuf>,
    /// A file of certificate authorities, like sshd's `TrustedUserCAKeys`.
    /// It admits nobody under the strict policy, and the log then says so.
    pub trusted_user_ca_keys: Option<PathBuf>,
    /// A file of the names that those authorities' certificates may have in place of the
    /// account's, like sshd's `AuthorizedPrincipalsFile`.
    pub authorized_principals: Option<PathBuf>,
    /// Whether options and certificates count.
    pub policy: Policy,
    /// The time zone of an `expiry-time` option that does not end in `Z`.
    pub zone: Zone,
}

impl Config {
    /// The default files of `account`, under the strict policy and in the system's time zone.
    pub fn new(account: Account) -> Self {
        Self {
            account,
            authorized_keys: None,
            revoked_keys: None,
            trusted_user_ca_keys: None,
            authorized_principals: None,
            policy: Policy::Strict,
            zone: Zone::system(),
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
    on_event: Box<dyn Fn(Event<'_>) + Send + Sync>,
    connection_events: ConnectionEvents,
    /// A hash of the version of the trust files whose warnings were last logged.
    last_version: Mutex<Option<u64>>,
}

/// The `tracing` level at which a server reports accepted and dropped connections.
#[derive(Clone, Copy)]
pub(crate) enum ConnectionEvents {
    /// For a real server, whose operator wants to know of each one.
    Info,
    /// For a trial, whose only client is the program itself.
    Debug,
}

impl Server {
    /// Makes a server. Each of its events goes to `tracing`, and is also passed to `log`.
    pub fn new(config: Config, log: impl Fn(Event<'_>) + Send + Sync + 'static) -> Arc<Self> {
        Self::with_connection_events(config, ConnectionEvents::Info, log)
    }

    pub(crate) fn with_connection_events(
        config: Config,
        connection_events: ConnectionEvents,
        on_event: impl Fn(Event<'_>) + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            config,
            on_event: Box::new(on_event),
            connection_events,
            last_version: Mutex::new(None),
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

        if let Err(error) = self.run_session(login).await {
            self.log(Event::Dropped(peer, &error));
        }
    }

    fn log(&self, event: Event<'_>) {
        match event {
            // The level marks it as a warning, so the text goes without the `warning: ` prefix.
            Event::Warning(text) => tracing::warn!("{text}"),
            Event::Refused(..) => tracing::info!("{event}"),
            Event::Accepted(..) | Event::Dropped(..) => match self.connection_events {
                ConnectionEvents::Info => tracing::info!("{event}"),
                ConnectionEvents::Debug => tracing::debug!("{event}"),
            },
        }
        (self.on_event)(event);
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}
