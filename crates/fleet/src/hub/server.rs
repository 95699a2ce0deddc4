use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use keymat::PublicKey;
use qsh::transport::{Limits, Listener};
use tokio::sync::watch;

use super::mirror::Mirror;
use super::service::{Feed, blocking};
use super::{Database, Store};
use crate::protocol::PROTOCOL;
use crate::{Error, Tell};

/// A hub that is ready to serve.
pub struct Hub {
    listener: Listener,
    feed: Arc<Feed>,
    key: PublicKey,
}

impl Hub {
    /// Opens the database, or makes it, and binds a UDP socket.
    pub async fn bind(database: &Database, address: SocketAddr, tell: Tell) -> Result<Self, Error> {
        let (database, (sender, mirror)) = (database.clone(), watch::channel(Mirror::default()));
        let store = blocking(move || {
            let (store, mut watcher) = (Store::create(&database)?, Store::open(&database)?);
            Mirror::refresh(&mut watcher, &sender)?;
            std::thread::spawn(move || Mirror::watch(watcher, &sender, tell));
            Ok(store)
        })
        .await?;
        let listener = Listener::bind(
            address,
            PROTOCOL,
            vec![store.key.clone()],
            Limits::default(),
        )
        .map_err(|error| Error::other(format_args!("cannot listen on {address}: {error}")))?;
        Ok(Self {
            listener,
            key: store.key().clone(),
            feed: Arc::new(Feed::new(store, mirror, tell)),
        })
    }

    /// The address bound, with the port that the system picked for port 0.
    pub fn address(&self) -> SocketAddr {
        self.listener.address()
    }

    /// The key that tokens pin.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// Serves until `stop` completes.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        let flush = async {
            loop {
                tokio::time::sleep(Duration::from_millis(200)).await;
                // The next heartbeats make up for a batch that is lost.
                _ = self.feed.flush().await;
            }
        };
        tokio::select! {
            () = self.listener.run(self.feed.clone(), stop) => {}
            () = flush => {}
        }
    }
}

impl std::fmt::Debug for Hub {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Hub").field(&self.address()).finish()
    }
}
