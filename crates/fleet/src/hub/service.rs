//! The hub's side of one connection.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use keymat::{Credential, Fingerprint};
use qsh::transport::{self, Channel, Close, Event, Login, Service};
use tokio::sync::watch;
use tokio::time::timeout;

use super::Store;
use super::mirror::Mirror;
use super::store::{Caller, Presence};
use crate::protocol::{Proof, Refusal, Reply, Request};
use crate::{Cursor, Error, HostId, Tell, now};

pub(super) struct Feed {
    store: Arc<tokio::sync::Mutex<Store>>,
    mirror: watch::Receiver<Mirror>,
    /// What hosts have said since the last flush.
    presence: Mutex<HashMap<HostId, Presence>>,
    tell: Tell,
}

struct Session {
    channel: Channel,
    key: Fingerprint,
    era: u64,
    /// The last cursor handed out here, which needs no check when it comes back.
    issued: Option<Cursor>,
}

impl Service for Feed {
    /// `None` if the database is away. The caller is then told so, and nothing else.
    type Grant = Option<Caller>;
    type Denial = &'static str;

    fn authorise(
        &self,
        credential: &Credential,
        _: SocketAddr,
    ) -> Result<(Self::Grant, keymat::Presence), &'static str> {
        let caller = match self
            .store
            .blocking_lock()
            .identify(credential.key().fingerprint())
        {
            Ok(found) => Some(found.ok_or("it is neither a host's identity nor a token")?),
            Err(_) => None,
        };
        Ok((caller, keymat::Presence::NONE))
    }

    async fn serve(
        self: Arc<Self>,
        Login {
            channel,
            credential,
            grant,
            ..
        }: Login<Self::Grant>,
    ) {
        let era = self.mirror.borrow().era;
        let mut session = Session {
            channel,
            key: credential.key().fingerprint(),
            era,
            issued: None,
        };
        let why = match self.converse(&mut session, grant).await {
            Ok(()) => return session.channel.finish(Close::Done).await,
            Err(Error::Refused(why)) => why,
            Err(_) => Refusal::Unavailable,
        };
        if why != Refusal::Unavailable {
            self.log(Event::Refused(session.channel.peer(), &credential, &why));
        }
        _ = timeout(
            Duration::from_secs(1),
            session.send(&Reply::Refused { why }),
        )
        .await;
        session.channel.finish(Close::Failed).await;
    }

    fn log(&self, event: Event<'_>) {
        (self.tell)(format_args!("{event}"));
    }
}

impl Feed {
    pub(super) fn new(store: Store, mirror: watch::Receiver<Mirror>, tell: Tell) -> Self {
        Self {
            store: Arc::new(store.into()),
            mirror,
            presence: Mutex::default(),
            tell,
        }
    }

    pub(super) async fn flush(&self) -> Result<(), Error> {
        let store = self.store.clone().lock_owned().await;
        // Taken under the lock, so that batches are written in order.
        let (batch, mut store) = (std::mem::take(&mut *self.presence()), store);
        if batch.is_empty() {
            Ok(())
        } else {
            blocking(move || store.note(batch)).await
        }
    }

    /// Answers requests until the connection ends, or one is refused.
    async fn converse(&self, session: &mut Session, caller: Option<Caller>) -> Result<(), Error> {
        let caller = caller.ok_or(Refusal::Unavailable)?;
        let ended = loop {
            let body = match timeout(IDLE, session.channel.read_frame(Request::MAX_BODY)).await {
                Ok(Ok(body)) => body,
                Ok(Err(error)) => break error,
                Err(_) => break transport::Error::TimedOut,
            };
            let request = serde_json::from_slice(&body).map_err(|_| Refusal::Invalid)?;
            let reply = self.answer(session, caller, request).await?;
            match session.send(&reply).await {
                Ok(()) if caller == Caller::Token => return Ok(()),
                Ok(()) => {}
                Err(error) => break error,
            }
        };
        if let (Caller::Host(id), Some(cursor), transport::Error::Closed(Close::Shutdown)) =
            (caller, session.issued, ended)
        {
            self.note(id, cursor, false);
        }
        Ok(())
    }

    async fn answer(
        &self,
        session: &mut Session,
        caller: Caller,
        request: Request,
    ) -> Result<Reply, Error> {
        let (key, binding) = (
            session.key,
            session.channel.binding().map_err(Error::other)?,
        );
        let (id, revision) = match (caller, request) {
            (
                Caller::Token,
                Request::Join {
                    identity,
                    publication,
                },
            ) => {
                let identity = identity.verify(Proof::IDENTITY, &binding)?.fingerprint();
                let published = publication.verify(&binding)?;
                let (id, revision) = self
                    .store(move |store| store.join(key, identity, published))
                    .await?;
                (self.tell)(format_args!("{id} joined from {}", session.channel.peer()));
                (id, revision)
            }
            (Caller::Host(id), Request::Publish(publication)) => {
                let published = publication.verify(&binding)?;
                (
                    id,
                    self.store(move |store| store.publish(id, key, published))
                        .await?,
                )
            }
            (Caller::Host(_), Request::Remind { id, seal }) => {
                (id, self.store(move |store| store.remind(id, seal)).await?)
            }
            (Caller::Host(id), Request::Sync { cursor, wait }) => {
                return self
                    .sync(session, id, cursor, Duration::from_millis(wait.into()))
                    .await;
            }
            (Caller::Host(id), Request::Pending { revision }) => {
                self.mirror.borrow().check(id, key)?;
                self.flush().await?;
                // Just after an outage everyone looks dead, though most are about to come back.
                let is_settled = self.mirror.borrow().uptime() > SETTLING;
                let cutoff = if is_settled {
                    now() - crate::milliseconds(LIVE)
                } else {
                    0
                };
                return Ok(Reply::Pending {
                    hosts: self
                        .store(move |store| store.pending(revision, cutoff))
                        .await?,
                });
            }
            (Caller::Replaced, _) => return Err(Refusal::Replaced.into()),
            _ => return Err(Refusal::Invalid.into()),
        };
        Ok(Reply::Stored { id, revision })
    }

    async fn sync(
        &self,
        session: &mut Session,
        id: HostId,
        cursor: Cursor,
        wait: Duration,
    ) -> Result<Reply, Error> {
        let reset =
            session.issued != Some(cursor) && !self.store(move |store| store.knows(cursor)).await?;
        let from = if reset { Cursor::default() } else { cursor };
        let mut mirror = self.mirror.clone();
        mirror.borrow().check(id, session.key)?;
        self.note(id, from, true);

        let is_broken = |mirror: &Mirror| mirror.era != session.era || !mirror.is_current();
        let news = mirror.wait_for(|mirror| {
            reset || is_broken(mirror) || mirror.head().revision > from.revision
        });
        tokio::select! {
            _ = timeout(wait, news) => {}
            _ = session.channel.closed() => {}
        }
        let mirror = self.mirror.borrow();
        if is_broken(&mirror) {
            return Err(Refusal::Unavailable.into());
        }
        mirror.check(id, session.key)?;
        let page = mirror.page(from, reset);
        session.issued = Some(page.cursor);
        Ok(Reply::Page(page))
    }

    fn note(&self, id: HostId, cursor: Cursor, running: bool) {
        self.presence().insert(
            id,
            Presence {
                acknowledged: cursor.revision,
                seen: now(),
                running,
            },
        );
    }

    async fn store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Store) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let mut store = self.store.clone().lock_owned().await;
        let outcome = blocking(move || work(&mut store)).await;
        if let Err(error @ Error::Database(_)) = &outcome {
            self.log(Event::Warning(error));
        }
        outcome
    }

    fn presence(&self) -> MutexGuard<'_, HashMap<HostId, Presence>> {
        self.presence.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Session {
    async fn send(&mut self, reply: &Reply) -> Result<(), transport::Error> {
        let body =
            serde_json::to_vec(reply).map_err(|error| transport::Error::Lost(error.to_string()))?;
        self.channel.write_frame(&body).await
    }
}

pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::other)?
}

/// A connection that asks nothing for this long is closed.
const IDLE: Duration = Duration::from_secs(120);
/// A host that has been heard from within this time counts as live.
const LIVE: Duration = Duration::from_secs(20);
const SETTLING: Duration = Duration::from_secs(15);
