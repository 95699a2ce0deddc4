//! A real server and client on loopback, with throwaway keys: what `qsh-auth try` shows.

use std::error::Error;
use std::net::{Ipv4Addr, SocketAddr};

use challenge::Identity;
use keymat::{KeySpec, PrivateKey};
use knownhosts::Host;
use tempfile::TempDir;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::server::{self, Account, Server};
use crate::transport::{Event, Limits, Listener};
use crate::{PROTOCOL, client};

/// A running server, and a temporary home whose one key it admits.
#[derive(Debug)]
pub struct Trial {
    home: TempDir,
    address: SocketAddr,
    client: client::Config,
    stop: oneshot::Sender<()>,
    server: JoinHandle<()>,
}

/// Why the trial could not be set up.
#[derive(Debug, thiserror::Error)]
#[error("cannot set up the trial: {0}")]
pub struct TrialError(Box<dyn Error + Send + Sync>);

impl Trial {
    /// Makes the keys and trust files, and starts the server.
    ///
    /// Commands run as `account`, but with the temporary folder as their home.
    pub fn start(
        account: Account,
        log: impl Fn(Event<'_>) + Send + Sync + 'static,
    ) -> Result<Self, TrialError> {
        let start = || {
            let home = tempfile::Builder::new().prefix("qsh-try-").tempdir()?;
            std::fs::set_permissions(&home, std::os::unix::fs::PermissionsExt::from_mode(0o700))?;
            let ssh = home.path().join(".ssh");
            safefs::create_private_dir(&ssh)?;
            let user = PrivateKey::generate(KeySpec::Ed25519)?;
            user.save_pair(&ssh.join("id_ed25519"), None)?;
            authkeys::edit(&ssh.join("authorized_keys"), |keys| {
                keys.add(b"", &user.public_line())
            })?;

            let host_key = Identity::new(PrivateKey::generate(KeySpec::Ed25519)?);
            let (loopback, keys) = ((Ipv4Addr::LOCALHOST, 0).into(), vec![host_key.clone()]);
            let listener = Listener::bind(loopback, PROTOCOL, keys, Limits::default())?;
            let address = listener.address();
            let host = Host::new(&address.ip().to_string(), address.port())?;
            knownhosts::append(&ssh.join("known_hosts"), &host, host_key.credential().key())?;

            let config = server::Config::new(Account {
                home: home.path().to_owned(),
                ..account
            });
            let (stop, stopped) = oneshot::channel();
            let server =
                tokio::spawn(listener.run(Server::new(config, log), async { _ = stopped.await }));
            Ok(Self {
                client: client::Config::new(host, home.path()),
                home,
                address,
                stop,
                server,
            })
        };
        start().map_err(TrialError)
    }

    /// Where the server listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The settings with which [`client::connect`] gets in.
    pub fn client(&self) -> client::Config {
        self.client.clone()
    }

    /// Stops the server, and deletes the temporary home.
    pub async fn finish(self) -> std::io::Result<()> {
        drop(self.stop);
        self.server.await?;
        self.home.close()
    }
}
