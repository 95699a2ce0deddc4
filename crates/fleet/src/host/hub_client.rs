//! Keeps a connection to whichever of the fleet's hubs works.

use std::time::{Duration, Instant};

use challenge::Identity;

use super::Membership;
use super::state::HostState;
use crate::log::{LastError, Logger};
use crate::protocol::Link;
use crate::{ConfigError, Error, HostId};

/// A connection that is opened when it is needed, each time to the next hub in turn.
pub(super) struct HubClient {
    membership: Membership,
    identity: Identity,
    link: Option<Link>,
    /// Goes up by one with each attempt to connect. Modulo the number of hubs, it selects the hub.
    turn: usize,
}

impl HubClient {
    pub(super) fn new(state: &HostState) -> Result<Self, Error> {
        // A random start spreads a fleet over its hubs. It is halved so that counting up from it
        // cannot overflow a 32-bit `usize`.
        let turn = getrandom::u32().map_err(Error::internal)? / 2;

        Ok(Self {
            membership: state.membership()?,
            identity: state.identity()?,
            link: None,
            turn: turn as usize,
        })
    }

    pub(super) fn host_id(&self) -> HostId {
        self.membership.id
    }

    /// The open connection, or else a new one.
    pub(super) async fn link(&mut self) -> Result<&mut Link, Error> {
        let link = match self.link.take() {
            Some(link) => link,
            None => self.connect().await?,
        };
        Ok(self.link.insert(link))
    }

    /// Tries each hub once. If none works, the error is that of the last.
    async fn connect(&mut self) -> Result<Link, Error> {
        let hubs = &self.membership.hubs;
        let mut last_error = Error::from(ConfigError::NoHubStored);

        for _ in 0..hubs.len() {
            self.turn += 1;
            let hub = &hubs[self.turn % hubs.len()];
            match Link::open(hub, self.membership.hub_key, &self.identity).await {
                Ok(link) => return Ok(link),
                Err(error) => last_error = error,
            }
        }
        Err(last_error)
    }

    /// Makes a request once, connecting first if need be.
    pub(super) async fn attempt<T>(
        &mut self,
        request: impl AsyncFnOnce(&mut Link) -> Result<T, Error>,
    ) -> Result<T, Error> {
        request(self.link().await?).await
    }

    /// Prepares for another attempt after `error`, or returns `error` if none should be made.
    pub(super) async fn recover(&mut self, error: Error, retry: &mut Retry) -> Result<(), Error> {
        if !error.is_transient() || retry.started.elapsed() >= retry.timeout {
            self.close().await;
            return Err(error);
        }

        retry.last_error.report(retry.log, &error);
        self.back_off().await;
        Ok(())
    }

    /// Closes the connection and waits a moment.
    pub(super) async fn back_off(&mut self) {
        self.close().await;

        // Jitter keeps the hosts from all coming back at once. It is not worth failing for.
        let jitter = getrandom::u32().unwrap_or_default() % MAX_JITTER_MILLIS;
        tokio::time::sleep(MIN_BACKOFF + Duration::from_millis(jitter.into())).await;
    }

    pub(super) async fn close(&mut self) {
        if let Some(link) = self.link.take() {
            link.close().await;
        }
    }

    /// Closes the connection, and tells the hub that this host is stopping.
    pub(super) async fn leave(self) {
        if let Some(link) = self.link {
            link.leave().await;
        }
    }
}

/// The time allowed for all the attempts at one operation.
pub(super) struct Retry {
    started: Instant,
    timeout: Duration,
    last_error: LastError,
    log: Logger,
}

impl Retry {
    /// Allows attempts for `timeout` from now.
    pub(super) fn new(timeout: Duration, log: Logger) -> Self {
        Self {
            started: Instant::now(),
            timeout,
            last_error: LastError::default(),
            log,
        }
    }
}

const MIN_BACKOFF: Duration = Duration::from_millis(250);
const MAX_JITTER_MILLIS: u32 = 500;
