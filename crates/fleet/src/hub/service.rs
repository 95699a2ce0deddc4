//! The hub's end of each connection: who may log in, and the answer to each request.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use keymat::{Credential, Fingerprint};
use qsh::transport::{self, Channel, Close, Event, Login, Service};
use tokio::sync::watch;
use tokio::time::timeout;

use super::changes::Joined;
use super::mirror::Mirror;
use super::presence::{self, Activity, Presence};
use super::store::Caller;
use super::{Store, history};
use crate::log::Logger;
use crate::protocol::{Proof, Publication, Refusal, Reply, Request, Role};
use crate::{Cursor, Error, HostId, Seal, clock};

/// What all the connections of one hub share.
pub(super) struct HubService {
    store: Arc<tokio::sync::Mutex<Store>>,
    mirror: watch::Receiver<Mirror>,
    /// The heartbeats since the last flush. They are written in batches, to spare the database.
    unsaved_presence: Mutex<HashMap<HostId, Presence>>,
    log: Logger,
}

#[derive(Debug, thiserror::Error)]
#[error("it is neither a host's identity nor a token")]
pub(super) struct UnknownKey;

impl Service for HubService {
    /// `None` if the database could not say who the caller is.
    type Grant = Option<Caller>;
    type Denial = UnknownKey;

    fn authorise(
        &self,
        credential: &Credential,
        _: SocketAddr,
    ) -> Result<(Self::Grant, keymat::Presence), UnknownKey> {
        let key = credential.key().fingerprint();
        let caller = match self.store.blocking_lock().identify(key) {
            Ok(Some(caller)) => Some(caller),
            Ok(None) => return Err(UnknownKey),
            // A denial would tell a real host that the hub has forgotten it. So the caller is let
            // in, only to hear that the hub is unavailable. The mirror logs the database's failure.
            Err(_) => None,
        };
        // This `Presence` is a security key's touch, which a host's login does not require.
        Ok((caller, keymat::Presence::NONE))
    }

    async fn serve(self: Arc<Self>, login: Login<Self::Grant>) {
        let restores_at_login = self.mirror.borrow().restores();
        let mut session = Session {
            hub: &self,
            channel: login.channel,
            key: login.credential.key().fingerprint(),
            restores_at_login,
            last_cursor: None,
        };

        let refusal = match session.answer_requests(login.grant).await {
            Ok(()) => return session.channel.finish(Close::Done).await,
            Err(Error::Refused(refusal)) => refusal,
            // The details of the hub's own failures are not for the caller.
            Err(_) => Refusal::Unavailable,
        };

        if refusal != Refusal::Unavailable {
            let peer = session.channel.peer();
            self.log(Event::Refused(peer, &login.credential, &refusal));
        }
        session.refuse(refusal).await;
    }

    fn log(&self, event: Event<'_>) {
        match event {
            Event::Warning(text) => self.log.warn(format_args!("{text}")),
            event => self.log.info(format_args!("{event}")),
        }
    }
}

impl HubService {
    pub(super) fn new(store: Store, mirror: watch::Receiver<Mirror>, log: Logger) -> Self {
        Self {
            store: Arc::new(store.into()),
            mirror,
            unsaved_presence: Mutex::default(),
            log,
        }
    }

    /// Writes the heartbeats that have come since the last call.
    pub(super) async fn flush_presence(&self) -> Result<(), Error> {
        let mut store = self.store.clone().lock_owned().await;

        // Taken while the store is locked, so that an older batch cannot overwrite a newer one.
        let batch = std::mem::take(&mut *self.unsaved_presence());
        if batch.is_empty() {
            return Ok(());
        }
        run_blocking(move || store.with_connection(|db| presence::save(db, batch))).await
    }

    fn record_presence(&self, id: HostId, acknowledged: Cursor, activity: Activity) {
        let presence = Presence {
            acknowledged: acknowledged.revision,
            seen: clock::now(),
            activity,
        };
        self.unsaved_presence().insert(id, presence);
    }

    fn unsaved_presence(&self) -> MutexGuard<'_, HashMap<HostId, Presence>> {
        // A panic cannot leave the map half updated, so a poisoned lock is still good.
        self.unsaved_presence
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `work` on a thread that may block, and logs a failure of the database.
    async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Store) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let mut store = self.store.clone().lock_owned().await;
        let result = run_blocking(move || work(&mut store)).await;

        if let Err(error @ Error::Database(_)) = &result {
            self.log.warn(format_args!("{error}"));
        }
        result
    }
}

/// One connection that has logged in.
struct Session<'a> {
    hub: &'a HubService,
    channel: Channel,
    /// The key that logged in.
    key: Fingerprint,
    restores_at_login: u64,
    /// The cursor that this session last handed out. It needs no check when it comes back.
    last_cursor: Option<Cursor>,
}

impl Session<'_> {
    /// Answers requests until the connection ends. An error means that one is to be refused.
    async fn answer_requests(&mut self, caller: Option<Caller>) -> Result<(), Error> {
        let caller = caller.ok_or(Refusal::Unavailable)?;

        let reason_for_end = loop {
            let body = match self.receive().await {
                Ok(body) => body,
                Err(error) => break error,
            };

            let request = serde_json::from_slice(&body).map_err(|_| Refusal::Invalid)?;
            let reply = self.answer(caller, request).await?;
            if let Err(error) = self.send(&reply).await {
                break error;
            }

            // A token is good for one request.
            if caller == Caller::Token {
                return Ok(());
            }
        };

        // No rotation should wait for a host that has said that it is stopping.
        if matches!(reason_for_end, transport::Error::Closed(Close::Shutdown))
            && let Caller::Host(id) = caller
            && let Some(cursor) = self.last_cursor
        {
            self.hub.record_presence(id, cursor, Activity::Stopped);
        }
        Ok(())
    }

    /// A token may only join, and a host may do anything else.
    async fn answer(&mut self, caller: Caller, request: Request) -> Result<Reply, Error> {
        match caller {
            Caller::Token => match request {
                Request::Join {
                    identity,
                    publication,
                } => self.join(identity, publication).await,
                _ => Err(Refusal::Invalid.into()),
            },
            Caller::Host(id) => match request {
                Request::Publish(publication) => self.publish(id, publication).await,
                Request::Sync { cursor, wait } => {
                    let wait = Duration::from_millis(wait.into());
                    self.sync(id, cursor, wait).await
                }
                Request::Pending { revision } => self.count_pending(id, revision).await,
                Request::Remind { id: revoked, seal } => self.remind(revoked, seal).await,
                Request::Join { .. } => Err(Refusal::Invalid.into()),
            },
            Caller::Replaced => Err(Refusal::Replaced.into()),
        }
    }

    async fn join(&self, identity: Proof, publication: Publication) -> Result<Reply, Error> {
        let binding = self.channel.binding().map_err(Error::internal)?;
        let identity = identity.verify(Role::Identity, &binding)?.fingerprint();
        let proven = publication.into_proven(&binding)?;

        let token_key = self.key;
        let Joined { id, revision } = self
            .hub
            .with_store(move |store| store.join(token_key, identity, proven))
            .await?;

        let peer = self.channel.peer();
        self.hub.log.info(format_args!("{id} joined from {peer}"));
        Ok(Reply::Stored { id, revision })
    }

    async fn publish(&self, id: HostId, publication: Publication) -> Result<Reply, Error> {
        let binding = self.channel.binding().map_err(Error::internal)?;
        let proven = publication.into_proven(&binding)?;

        let identity = self.key;
        let revision = self
            .hub
            .with_store(move |store| store.publish(id, identity, proven))
            .await?;
        Ok(Reply::Stored { id, revision })
    }

    async fn remind(&self, id: HostId, seal: Seal) -> Result<Reply, Error> {
        let revision = self
            .hub
            .with_store(move |store| store.remind(id, seal))
            .await?;
        Ok(Reply::Stored { id, revision })
    }

    async fn count_pending(&self, id: HostId, revision: i64) -> Result<Reply, Error> {
        self.hub.mirror.borrow().check_caller(id, self.key)?;
        self.hub.flush_presence().await?;

        // Just after an outage every host looks dead, though most are about to come back. So for a
        // while they all count as live.
        let uptime = self.hub.mirror.borrow().uptime();
        let seen_since = if uptime > RECONNECT_PERIOD {
            clock::now() - clock::to_millis(LIVENESS_WINDOW)
        } else {
            0
        };

        let hosts = self
            .hub
            .with_store(move |store| {
                store.with_connection(|db| presence::count_pending(db, revision, seen_since))
            })
            .await?;
        Ok(Reply::Pending { hosts })
    }

    /// Takes `cursor` as the host's acknowledgement, and replies with the page that follows it.
    async fn sync(&mut self, id: HostId, cursor: Cursor, wait: Duration) -> Result<Reply, Error> {
        // A cursor from before a restore means nothing here, so the host must start over.
        let reset = !self.is_in_history(cursor).await?;
        let start = if reset { Cursor::default() } else { cursor };

        self.hub.mirror.borrow().check_caller(id, self.key)?;
        self.hub.record_presence(id, start, Activity::Running);

        if !reset {
            self.wait_for_change(start, wait).await;
        }

        // The database may have failed, or this host been revoked, during the wait.
        let mirror = self.hub.mirror.borrow();
        if !self.can_serve_from(&mirror) {
            return Err(Refusal::Unavailable.into());
        }
        mirror.check_caller(id, self.key)?;

        let mut page = mirror.page_after(start);
        page.reset = reset;
        self.last_cursor = Some(page.cursor);
        Ok(Reply::Page(page))
    }

    async fn is_in_history(&self, cursor: Cursor) -> Result<bool, Error> {
        if self.last_cursor == Some(cursor) {
            return Ok(true);
        }

        self.hub
            .with_store(move |store| store.with_connection(|db| history::contains(db, cursor)))
            .await
    }

    /// Waits until there is a change after `cursor` or a reason to give up, for at most `limit`.
    async fn wait_for_change(&self, cursor: Cursor, limit: Duration) {
        let mut receiver = self.hub.mirror.clone();
        let change = receiver.wait_for(|mirror| {
            mirror.head().revision > cursor.revision || !self.can_serve_from(mirror)
        });

        tokio::select! {
            _ = timeout(limit, change) => {}
            _ = self.channel.closed() => {}
        }
    }

    /// Whether the mirror is current, and the database has not been restored since the login.
    ///
    /// After a restore the session must end, because `last_cursor` can no longer be trusted.
    fn can_serve_from(&self, mirror: &Mirror) -> bool {
        mirror.restores() == self.restores_at_login && mirror.is_current()
    }

    async fn refuse(mut self, refusal: Refusal) {
        // The connection is closed whether or not the caller takes the reply.
        let reply = Reply::Refused { why: refusal };
        let _ = timeout(REFUSAL_TIMEOUT, self.send(&reply)).await;

        self.channel.finish(Close::Failed).await;
    }

    async fn receive(&mut self) -> Result<Vec<u8>, transport::Error> {
        timeout(IDLE_TIMEOUT, self.channel.read_frame(Request::MAX_BODY))
            .await
            .unwrap_or(Err(transport::Error::TimedOut))
    }

    async fn send(&mut self, reply: &Reply) -> Result<(), transport::Error> {
        let body =
            serde_json::to_vec(reply).map_err(|error| transport::Error::Lost(error.to_string()))?;
        self.channel.write_frame(&body).await
    }
}

/// Runs `work` on a thread that may block.
pub(super) async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(Error::internal)?
}

/// A connection that asks nothing for this long is closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);
/// How long to try to send a refusal.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(1);
/// A host that has been heard from within this time counts as live.
const LIVENESS_WINDOW: Duration = Duration::from_secs(20);
/// How long hosts are given to come back after the hub has started or recovered.
const RECONNECT_PERIOD: Duration = Duration::from_secs(15);
