use std::fmt::{self, Display};
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use challenge::server::{self, Attempt};
use challenge::{Code, Identity, Message};
use keymat::{Credential, Presence};
use quinn::{Connection, Endpoint, Incoming};
use safefs::Printable;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::admission::{Admission, Slot};
use super::channel::{canonical, close};
use super::{Channel, Close, Error, Limits, Protocol, endpoint};
use crate::blocking;

/// What a [`Listener`] serves.
pub trait Service: Send + Sync + 'static {
    /// What [`Self::authorise`] hands to [`Self::serve`].
    type Grant: Send + 'static;
    /// Why a key is refused. It goes to the log, never to the client.
    type Denial: Display + Send + 'static;

    /// Decides on a key that `peer` has proved to hold, and says what a security key
    /// must have attested. This may block.
    fn authorise(
        &self,
        credential: &Credential,
        peer: SocketAddr,
    ) -> Result<(Self::Grant, Presence), Self::Denial>;

    /// Serves a proven peer. It should return soon after the channel closes.
    fn serve(self: Arc<Self>, login: Login<Self::Grant>) -> impl Future<Output = ()> + Send;

    /// Records an event.
    fn log(&self, event: Event<'_>);
}

/// A connection on which both ends are proven.
#[derive(Debug)]
#[non_exhaustive]
pub struct Login<G> {
    /// The connection.
    pub channel: Channel,
    /// What the client proved.
    pub credential: Credential,
    /// What the service granted.
    pub grant: G,
}

/// Something for a server's log. `Display` gives one printable line.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A key was accepted: the peer, the key, and what admitted it.
    Accepted(SocketAddr, &'a Credential, &'a dyn Display),
    /// A key, or what its holder asked for, was refused: the peer, the key, and why.
    Refused(SocketAddr, &'a Credential, &'a dyn Display),
    /// A connection ended early: the peer, and why.
    Dropped(SocketAddr, &'a dyn Display),
    /// Something in the server's own files needs attention.
    Warning(&'a dyn Display),
}

/// A bound socket with its host keys.
#[derive(Debug)]
pub struct Listener {
    endpoint: Endpoint,
    gate: Arc<Gate>,
}

#[derive(Debug)]
struct Gate {
    bound: SocketAddr,
    host_keys: Vec<Identity>,
    limits: Limits,
    admission: Admission,
    /// Bounds the signing, verifying and file reading that strangers can cause at once.
    work: Arc<Semaphore>,
}

impl Listener {
    /// Binds a UDP socket. Call this inside a tokio runtime.
    pub fn bind(
        address: SocketAddr,
        protocol: Protocol,
        host_keys: Vec<Identity>,
        limits: Limits,
    ) -> io::Result<Self> {
        let (admission, work) = (Admission::default(), Arc::new(Semaphore::new(WORKERS)));
        let endpoint = endpoint::server(address, protocol)?;
        let bound = endpoint.local_addr()?;
        Ok(Self {
            endpoint,
            gate: Arc::new(Gate {
                bound,
                host_keys,
                limits,
                admission,
                work,
            }),
        })
    }

    /// The address bound, with the port that the system picked for port 0.
    pub fn address(&self) -> SocketAddr {
        self.gate.bound
    }

    /// Serves until `stop` completes, then closes every connection and waits for their ends.
    pub async fn run<S: Service>(self, service: Arc<S>, stop: impl Future<Output = ()>) {
        let mut stop = pin!(stop);
        let mut tasks = JoinSet::new();
        loop {
            let incoming = tokio::select! {
                () = &mut stop => break,
                Some(_) = tasks.join_next() => continue,
                incoming = self.endpoint.accept() => incoming,
            };
            let Some(incoming) = incoming else { break };
            // Under load, only a peer that can receive at its address may evict others.
            let crowd = CALM
                .min(self.gate.limits.pending_per_address)
                .min(self.gate.limits.pending);
            if self.gate.admission.pending() >= crowd && !incoming.remote_address_validated() {
                _ = incoming.retry();
                continue;
            }
            let slot = self
                .gate
                .admission
                .admit(incoming.remote_address().ip(), &self.gate.limits);
            tasks.spawn(self.gate.clone().handle(service.clone(), incoming, slot));
        }
        self.endpoint.close((Close::Shutdown as u8).into(), b"");
        while tasks.join_next().await.is_some() {}
        _ = timeout(Duration::from_millis(100), self.endpoint.wait_idle()).await;
    }
}

impl Gate {
    async fn handle<S: Service>(
        self: Arc<Self>,
        service: Arc<S>,
        incoming: Incoming,
        mut slot: Slot,
    ) {
        let peer = canonical(incoming.remote_address());
        let deadline = Instant::now() + self.limits.deadline;
        let (mut connection, mut channel) = (None, None);
        let login = async {
            let connection: &Connection = connection.insert(incoming.await?);
            let (send, receive) = connection.accept_bi().await?;
            let (connection, bound) = (connection.clone(), self.bound);
            let channel = channel.insert(Channel {
                connection,
                send,
                receive,
                bound,
            });
            self.authenticate(&service, channel).await
        };
        let outcome = tokio::select! {
            outcome = login => outcome,
            () = sleep_until(deadline) => Err(Error::Closed(Close::Timeout)),
            () = slot.evicted() => Err(Error::Closed(Close::Busy)),
        };
        let (why, code) = match (outcome, channel.take()) {
            (Ok(Some((credential, grant))), Some(channel)) => {
                drop(slot);
                endpoint::widen(&channel.connection);
                return service
                    .serve(Login {
                        channel,
                        credential,
                        grant,
                    })
                    .await;
            }
            (outcome, taken) => {
                channel = taken;
                let error = outcome.err();
                error
                    .iter()
                    .for_each(|error| service.log(Event::Dropped(peer, error)));
                ending(error.as_ref())
            }
        };
        // The slot is held until the end, so that lingering counts against the cap too.
        let goodbye = async {
            let Some(mut channel) = channel else { return };
            if let Some(code) = code {
                _ = timeout(
                    Duration::from_secs(1),
                    channel.send(&Message::Failure(code)),
                )
                .await;
            }
            channel.finish(why).await;
        };
        tokio::select! {
            () = goodbye => {}
            () = slot.evicted() => {}
        }
        connection.inspect(|connection| close(connection, why));
    }

    /// Gives `None` once the client has spent its attempts.
    async fn authenticate<S: Service>(
        self: &Arc<Self>,
        service: &Arc<S>,
        channel: &mut Channel,
    ) -> Result<Option<(Credential, S::Grant)>, Error> {
        let (peer, binding, gate) = (channel.peer(), channel.binding()?, self.clone());
        let open = channel.receive().await?;
        let (mut state, proof) = self
            .work(move || server::challenge(binding, &gate.host_keys, open))
            .await?;
        channel.send(&proof).await?;
        loop {
            let (response, judge) = (channel.receive().await?, service.clone());
            let judge = move || state.receive(response, |key| judge.authorise(key, peer));
            let attempt = self.work(judge).await?;
            let reply = attempt.reply();
            if let Attempt::Refused {
                credential,
                refusal,
                ..
            } = &attempt
            {
                service.log(Event::Refused(peer, credential, refusal));
            }
            let outcome = match attempt {
                Attempt::Accepted { credential, grant } => Some((credential, grant)),
                Attempt::Refused { next: None, .. } => None,
                Attempt::Refused {
                    next: Some(next), ..
                } => {
                    state = next;
                    channel.send(&reply).await?;
                    continue;
                }
            };
            return channel.send(&reply).await.map(|()| outcome);
        }
    }

    async fn work<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let permit = self.work.clone().acquire_owned().await;
        blocking(move || (work(), permit).0).await
    }
}

/// How to close after `error`, and what to tell the client first.
fn ending(error: Option<&Error>) -> (Close, Option<Code>) {
    match error {
        Some(Error::Closed(Close::Timeout)) => (Close::Timeout, Some(Code::Timeout)),
        Some(Error::Closed(Close::Busy)) => (Close::Busy, None),
        Some(Error::Handshake(error)) => (Close::Failed, Some(error.code())),
        Some(Error::Message(_)) => (Close::Failed, Some(Code::ProtocolError)),
        _ => (Close::Failed, None),
    }
}

impl Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (verb, peer, credential, detail) = match *self {
            Self::Accepted(peer, credential, by) => ("accepted", peer, credential, by),
            Self::Refused(peer, credential, why) => ("refused", peer, credential, why),
            Self::Dropped(peer, why) => return write!(f, "dropped {peer}: {why}"),
            Self::Warning(text) => return write!(f, "warning: {text}"),
        };
        let key = credential.key();
        write!(
            f,
            "{verb} {} {}",
            key.algorithm().short_name(),
            key.fingerprint()
        )?;
        if let Some(certificate) = credential.certificate() {
            let (id, serial) = (
                Printable::excerpt(certificate.key_id()),
                certificate.serial(),
            );
            write!(f, " (certificate {id:?}, serial {serial})")?;
        }
        write!(f, " from {peer}: {detail}")
    }
}

impl fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Event({self})")
    }
}

/// With this many logins in progress, a newcomer must first prove its address.
const CALM: usize = 32;
const WORKERS: usize = 4;
