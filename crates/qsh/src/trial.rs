//! A real server and client on loopback, with throwaway keys: what `qsh-auth try` shows.

use std::error::Error;
use std::fs::{self, Permissions};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use challenge::Identity;
use keymat::{KeySpec, PrivateKey};
use knownhosts::Host;
use tempfile::TempDir;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::server::{self, Account, ConnectionEvents, Server};
use crate::transport::{Event, Limits, Listener};
use crate::{PROTOCOL, client};

/// A running server, and a temporary home whose one key it admits.
#[derive(Debug)]
pub struct Trial {
    home: TempDir,
    address: SocketAddr,
    client: client::Config,
    /// Dropping this stops the server.
    stop: oneshot::Sender<()>,
    server: JoinHandle<()>,
}

/// Why the trial could not be set up.
#[derive(Debug, thiserror::Error)]
#[error("cannot set up the trial: {0}")]
pub struct TrialError(#[source] BoxError);

type BoxError = Box<dyn Error + Send + Sync>;

impl Trial {
    /// Makes the keys and trust files, and starts the server.
    ///
    /// Commands run as `account`, but with the temporary folder as their home. The server's
    /// events go to `tracing`, and are also passed to `log`.
    pub fn start(
        account: Account,
        log: impl Fn(Event<'_>) + Send + Sync + 'static,
    ) -> Result<Self, TrialError> {
        Self::set_up(account, log).map_err(TrialError)
    }

    fn set_up(
        mut account: Account,
        log: impl Fn(Event<'_>) + Send + Sync + 'static,
    ) -> Result<Self, BoxError> {
        // The server distrusts authorized_keys in a home that others can write to.
        let home = tempfile::Builder::new().prefix("qsh-try-").tempdir()?;
        fs::set_permissions(&home, Permissions::from_mode(0o700))?;
        let ssh_folder = home.path().join(".ssh");
        safefs::create_private_dir(&ssh_folder)?;
        create_authorized_key(&ssh_folder)?;

        let host_key = Identity::new(PrivateKey::generate(KeySpec::Ed25519)?);
        let loopback = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let listener = Listener::bind(
            loopback,
            PROTOCOL,
            vec![host_key.clone()],
            Limits::default(),
        )?;

        let address = listener.address();
        let host = Host::new(&address.ip().to_string(), address.port())?;
        knownhosts::append(
            &ssh_folder.join("known_hosts"),
            &host,
            host_key.credential().key(),
        )?;

        account.home = home.path().to_owned();
        let config = server::Config::new(account);
        let service = Server::with_connection_events(config, ConnectionEvents::Debug, log);
        let (stop, stopped) = oneshot::channel();
        let server = tokio::spawn(listener.run(service, async {
            // Nothing is ever sent. The error of a dropped sender is the signal.
            let _ = stopped.await;
        }));

        Ok(Self {
            client: client::Config::new(host, home.path()),
            home,
            address,
            stop,
            server,
        })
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

/// Makes a key where the client looks for one, and lists it where the server looks.
fn create_authorized_key(ssh_folder: &Path) -> Result<(), BoxError> {
    let key = PrivateKey::generate(KeySpec::Ed25519)?;
    key.save_pair(&ssh_folder.join("id_ed25519"), None)?;

    authkeys::edit(&ssh_folder.join("authorized_keys"), |keys| {
        keys.add(b"", &key.public_line())
    })?;
    Ok(())
}
