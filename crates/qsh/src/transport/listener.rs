//! The server's socket, and the loop that starts a task for each connection.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use challenge::{AsyncIdentity, Identity};
use quinn::Endpoint;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::gate::Gate;
use super::service::Blocking;
use super::{AsyncService, Close, Limits, Protocol, Service, endpoint};

/// A bound socket with its host keys.
#[derive(Debug)]
pub struct Listener {
    endpoint: Endpoint,
    gate: Arc<Gate>,
}

impl Listener {
    /// Binds a UDP socket. Call this inside a tokio runtime.
    pub fn bind(
        address: SocketAddr,
        protocol: Protocol,
        host_keys: Vec<Identity>,
        limits: Limits,
    ) -> io::Result<Self> {
        let host_keys = host_keys.into_iter().map(AsyncIdentity::from).collect();
        Self::bind_with_async_keys(address, protocol, host_keys, limits)
    }

    /// Like [`Self::bind`], with host keys whose signers can await something, such as a key service.
    ///
    /// Anyone who can reach the socket can make a host key sign. A signer's future is dropped if
    /// the login passes its deadline or is evicted.
    pub fn bind_with_async_keys(
        address: SocketAddr,
        protocol: Protocol,
        host_keys: Vec<AsyncIdentity>,
        limits: Limits,
    ) -> io::Result<Self> {
        let endpoint = endpoint::server(address, protocol)?;
        let gate = Arc::new(Gate::new(endpoint.local_addr()?, host_keys, limits));
        Ok(Self { endpoint, gate })
    }

    /// The address bound, with the port that the system picked for port 0.
    pub fn address(&self) -> SocketAddr {
        self.gate.address()
    }

    /// Serves until `stop` completes, then closes every connection and waits for its task to end.
    pub async fn run<S: Service>(self, service: Arc<S>, stop: impl Future<Output = ()>) {
        self.run_async(Arc::new(Blocking(service)), stop).await;
    }

    /// Like [`Self::run`], for a service that awaits its decisions.
    pub async fn run_async<S: AsyncService>(self, service: Arc<S>, stop: impl Future<Output = ()>) {
        let mut stop = pin!(stop);
        let mut tasks = JoinSet::new();

        loop {
            let incoming = tokio::select! {
                () = &mut stop => break,
                // Finished tasks are collected so that the set does not grow. One that panicked
                // has ended only its own connection.
                Some(_) = tasks.join_next() => continue,
                incoming = self.endpoint.accept() => incoming,
            };
            let Some(incoming) = incoming else { break };

            // A source address can be forged. Under load, a peer must show that it receives at its
            // address before it can evict anyone (RFC 9000, section 8.1.2).
            if self.gate.is_crowded() && !incoming.remote_address_validated() {
                // If no Retry can be sent, dropping the error refuses the connection.
                let _ = incoming.retry();
                continue;
            }

            let slot = self.gate.admit(incoming.remote_address().ip());
            tasks.spawn(self.gate.clone().handle(service.clone(), incoming, slot));
        }

        self.endpoint.close(Close::Shutdown.code(), b"");
        while tasks.join_next().await.is_some() {}

        // A peer that misses the close in this time finds out by its own idle timeout.
        let _ = timeout(SHUTDOWN_LINGER, self.endpoint.wait_idle()).await;
    }
}

/// How long a stopping server waits for its last packets to leave.
const SHUTDOWN_LINGER: Duration = Duration::from_millis(100);
