//! Starts and runs a hub.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use keymat::PublicKey;
use qsh::transport::{Limits, Listener};

use super::mirror::Updater;
use super::service::{HubService, run_blocking};
use super::{Database, Store};
use crate::log::Logger;
use crate::protocol::PROTOCOL;
use crate::{Error, LogFn};

/// A hub that has bound its socket, and is ready to serve.
pub struct Hub {
    listener: Listener,
    service: Arc<HubService>,
    key: PublicKey,
}

impl Hub {
    /// Opens the database, creating it if need be, and binds a UDP socket.
    pub async fn bind(database: &Database, address: SocketAddr, log: LogFn) -> Result<Self, Error> {
        let log = Logger::new(log);

        let database = database.clone();
        let (store, mirror) = run_blocking(move || {
            let store = Store::create(&database)?;
            let mirror = Updater::spawn(Store::open(&database)?, log)?;
            Ok((store, mirror))
        })
        .await?;

        let host_keys = vec![store.identity().clone()];
        let listener = Listener::bind(address, PROTOCOL, host_keys, Limits::default())
            .map_err(|error| Error::Listen(address, error))?;

        Ok(Self {
            listener,
            key: store.key().clone(),
            service: Arc::new(HubService::new(store, mirror, log)),
        })
    }

    /// The address that was bound. If port 0 was asked for, it has the port that the system picked.
    pub fn address(&self) -> SocketAddr {
        self.listener.address()
    }

    /// The hub's public key. Each token holds its fingerprint.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// Serves hosts until `stop` completes.
    pub async fn run(self, stop: impl Future<Output = ()>) {
        tokio::select! {
            () = self.listener.run(self.service.clone(), stop) => {}
            () = flush_presence_forever(&self.service) => {}
        }
    }
}

impl fmt::Debug for Hub {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Hub").field(&self.address()).finish()
    }
}

async fn flush_presence_forever(service: &HubService) {
    loop {
        tokio::time::sleep(FLUSH_INTERVAL).await;

        // The next heartbeats make up for a lost batch, and the mirror logs a failing database.
        let _ = service.flush_presence().await;
    }
}

const FLUSH_INTERVAL: Duration = Duration::from_millis(200);
