//! The server's side of a connection until the client is proven.
//!
//! Anyone on the network can reach this code, so all that it spends is bounded. A login holds a
//! [`Slot`] that a newer login may take, it must finish by a deadline, and its signing, verifying
//! and file reading wait for one of a few permits.

use std::net::{IpAddr, SocketAddr};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use challenge::server::{self, Attempt};
use challenge::{AsyncIdentity, Code, Message};
use keymat::Credential;
use quinn::{Connection, Incoming};
use tokio::sync::Semaphore;
use tokio::time::{Instant, Sleep, sleep_until, timeout};

use super::admission::{Admission, Slot};
use super::channel::{canonical, close};
use super::{AsyncService, Channel, Close, Error, Event, Limits, Login, endpoint};
use crate::blocking;

/// What all the logins of one listener share.
#[derive(Debug)]
pub(super) struct Gate {
    address: SocketAddr,
    host_keys: Vec<AsyncIdentity>,
    limits: Limits,
    admission: Admission,
    blocking_permits: Arc<Semaphore>,
}

impl Gate {
    pub(super) fn new(address: SocketAddr, host_keys: Vec<AsyncIdentity>, limits: Limits) -> Self {
        Self {
            address,
            host_keys,
            limits,
            admission: Admission::default(),
            blocking_permits: Arc::new(Semaphore::new(MAX_BLOCKING_JOBS)),
        }
    }

    /// The address that the listener is bound to.
    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Whether so many logins are in progress that a new peer must first prove its address.
    ///
    /// This is always so before a new peer could evict anyone.
    pub(super) fn is_crowded(&self) -> bool {
        let threshold = CROWDED_LOGINS
            .min(self.limits.pending_per_address)
            .min(self.limits.pending);
        self.admission.pending() >= threshold
    }

    /// Gives `peer` a place among the logins in progress, evicting an older one if need be.
    pub(super) fn admit(&self, peer: IpAddr) -> Slot {
        self.admission.admit(peer, &self.limits)
    }

    /// Runs one connection from its first packet to its end.
    pub(super) async fn handle<S: AsyncService>(
        self: Arc<Self>,
        service: Arc<S>,
        incoming: Incoming,
        slot: Slot,
    ) {
        let Some(login) = self.log_in(&service, incoming, slot).await else {
            return;
        };

        // This handle keeps the connection open until the service returns, even if the service
        // drops its channel before that.
        let connection = login.channel.connection.clone();
        endpoint::lift_limits(&connection);
        service.serve(login).await;
    }

    /// Takes a peer through TLS and the handshake. On `None`, its connection has been closed.
    ///
    /// The slot is given up only on return, so a rejected peer counts against the limits for as
    /// long as its connection lingers.
    async fn log_in<S: AsyncService>(
        self: &Arc<Self>,
        service: &Arc<S>,
        incoming: Incoming,
        slot: Slot,
    ) -> Option<Login<S::Grant>> {
        let peer = canonical(incoming.remote_address());
        let deadline = pin!(sleep_until(Instant::now() + self.limits.deadline));
        let mut pending = PendingLogin { deadline, slot };

        let connection = match pending.step(accept_connection(incoming)).await {
            Ok(connection) => connection,
            Err(error) => {
                service.log(Event::Dropped(peer, &error));
                return None;
            }
        };

        let mut channel = match pending.step(self.accept_channel(&connection)).await {
            Ok(channel) => channel,
            Err(error) => {
                service.log(Event::Dropped(peer, &error));
                close(&connection, Rejection::after(&error).close);
                return None;
            }
        };

        let rejection = match pending.step(self.authenticate(service, &mut channel)).await {
            Ok(Outcome::Accepted { credential, grant }) => {
                return Some(Login {
                    channel,
                    credential,
                    grant,
                });
            }
            // Each refusal has been logged and answered already.
            Ok(Outcome::OutOfAttempts) => Rejection::silent(Close::Failed),
            Err(error) => {
                service.log(Event::Dropped(peer, &error));
                Rejection::after(&error)
            }
        };

        pending.reject(channel, rejection).await;
        close(&connection, rejection.close);
        None
    }

    /// Waits for the client to open the stream that carries the handshake.
    async fn accept_channel(&self, connection: &Connection) -> Result<Channel, Error> {
        let (send, receive) = connection.accept_bi().await?;
        Ok(Channel {
            connection: connection.clone(),
            send,
            receive,
            bound: self.address,
        })
    }

    /// Proves the host key, then checks the client's keys until one is accepted or none may follow.
    async fn authenticate<S: AsyncService>(
        self: &Arc<Self>,
        service: &Arc<S>,
        channel: &mut Channel,
    ) -> Result<Outcome<S::Grant>, Error> {
        let peer = channel.peer();
        let binding = channel.binding()?;

        let open = channel.receive().await?;
        let gate = self.clone();
        let (mut challenged, proof) = self
            .start_blocking(
                async move { server::challenge_async(binding, &gate.host_keys, open).await },
            )
            .await?;
        channel.send(&proof).await?;

        loop {
            let response = channel.receive().await?;
            let authoriser = service.clone();
            let attempt = self
                .start_blocking(async move {
                    challenged
                        .receive_async(response, async move |key| {
                            authoriser.authorise(key, peer).await
                        })
                        .await
                })
                .await?;

            let reply = attempt.reply();
            match attempt {
                Attempt::Accepted { credential, grant } => {
                    channel.send(&reply).await?;
                    return Ok(Outcome::Accepted { credential, grant });
                }
                Attempt::Refused {
                    credential,
                    refusal,
                    next,
                } => {
                    // Logged first, so that a peer cannot hide an attempt by disconnecting.
                    service.log(Event::Refused(peer, &credential, &refusal));
                    channel.send(&reply).await?;

                    match next {
                        Some(next) => challenged = next,
                        None => return Ok(Outcome::OutOfAttempts),
                    }
                }
            }
        }
    }

    /// Runs `work` on another thread until it first has to wait, and then on this task.
    ///
    /// Verifying a signature comes before any wait, and so does all that a blocking signer or
    /// authoriser does. Waiting takes no permit, so a slow database holds up no other login.
    async fn start_blocking<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> T {
        let mut work = Box::pin(work);
        let (first_poll, work) = self
            .run_blocking(move || {
                // No wake-up is lost, because pending work is polled again with the task's waker.
                let poll = work.as_mut().poll(&mut Context::from_waker(Waker::noop()));
                (poll, work)
            })
            .await;

        match first_poll {
            Poll::Ready(output) => output,
            Poll::Pending => work.await,
        }
    }

    /// Runs `work` on another thread, once one of the permits is free.
    async fn run_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        // Acquiring fails only on a closed semaphore, and this one is never closed.
        let permit = self.blocking_permits.clone().acquire_owned().await;

        blocking(move || {
            // The thread holds the permit, because this future may be dropped while the work
            // goes on.
            let _permit = permit;
            work()
        })
        .await
    }
}

/// Completes the TLS handshake.
async fn accept_connection(incoming: Incoming) -> Result<Connection, Error> {
    Ok(incoming.await?)
}

/// The two things that can cut a login short: its deadline, and the loss of its slot.
struct PendingLogin<'a> {
    deadline: Pin<&'a mut Sleep>,
    slot: Slot,
}

impl PendingLogin<'_> {
    /// Runs one step of the login, unless the deadline passes or the login is evicted first.
    async fn step<T>(&mut self, step: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        tokio::select! {
            result = step => result,
            () = &mut self.deadline => Err(Error::Closed(Close::Timeout)),
            () = self.slot.evicted() => Err(Error::Closed(Close::Busy)),
        }
    }

    /// Tells the client that its login has failed, unless the login is evicted first.
    ///
    /// The deadline does not apply, because this is also how a client hears that it has passed.
    async fn reject(&mut self, channel: Channel, rejection: Rejection) {
        tokio::select! {
            () = rejection.deliver(channel) => {}
            () = self.slot.evicted() => {}
        }
    }
}

/// How a handshake ended that broke no rule of the protocol.
enum Outcome<G> {
    Accepted { credential: Credential, grant: G },
    OutOfAttempts,
}

/// How the server ends a login that has failed.
#[derive(Clone, Copy)]
struct Rejection {
    /// What to send in a `Failure` message before closing, if anything.
    code: Option<Code>,
    close: Close,
}

impl Rejection {
    fn after(error: &Error) -> Self {
        match error {
            Error::Closed(Close::Timeout) => Self::with_code(Close::Timeout, Code::Timeout),
            Error::Closed(Close::Busy) => Self::silent(Close::Busy),
            Error::Handshake(error) => Self::with_code(Close::Failed, error.code()),
            Error::Message(_) => Self::with_code(Close::Failed, Code::ProtocolError),
            _ => Self::silent(Close::Failed),
        }
    }

    fn with_code(close: Close, code: Code) -> Self {
        Self {
            code: Some(code),
            close,
        }
    }

    fn silent(close: Close) -> Self {
        Self { code: None, close }
    }

    async fn deliver(self, mut channel: Channel) {
        if let Some(code) = self.code {
            // The client may be gone or not reading. The connection is closed either way.
            let _ = timeout(FAILURE_TIMEOUT, channel.send(&Message::Failure(code))).await;
        }
        channel.finish(self.close).await;
    }
}

/// With this many logins in progress, a new peer must first prove its address.
const CROWDED_LOGINS: usize = 32;

/// How many threads may sign, verify or read files for unproven peers at once.
const MAX_BLOCKING_JOBS: usize = 4;

/// How long to wait for room to send a `Failure` message.
const FAILURE_TIMEOUT: Duration = Duration::from_secs(1);
