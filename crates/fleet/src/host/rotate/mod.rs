//! Replaces one of a host's keys without failing a login.
//!
//! [`Rotation`] decides each step, and has no network, files or clock. [`Rotator`] carries the steps
//! out, and tells it what came of each.

mod machine;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use keymat::PublicKey;
use safefs::Lock;

use self::machine::{Action, Event, Observation, Rotation};
use super::folder::Job;
use super::hub_client::{HubClient, Retry};
use super::key_files::KeyFiles;
use super::keys::{OwnKeys, Stage};
use super::state::HostState;
use super::{Folder, publish};
use crate::log::Logger;
use crate::protocol::Link;
use crate::{Error, LogFn, Purpose};

/// Replaces the host's key for `purpose`, and returns the new public key.
///
/// If an earlier rotation of that key was interrupted, this finishes it and starts no other.
pub async fn rotate(
    folder: &Folder,
    purpose: Purpose,
    timeouts: RotationTimeouts,
    log: LogFn,
) -> Result<PublicKey, Error> {
    let log = Logger::new(log);
    let mut rotator = Rotator::new(folder, timeouts, log)?;
    let _lock = wait_for_publish_lock(folder, log).await?;

    rotator.state.ensure_keys()?;
    rotator.drive(purpose).await?;
    rotator.hub.close().await;

    let keys = rotator.state.keys()?;
    Ok(keys.of(purpose).current.public_key().clone())
}

/// Takes the lock for [`Job::Publish`]. There is no timeout, so the result is always `Some`.
async fn wait_for_publish_lock(folder: &Folder, log: Logger) -> Result<Option<Lock>, Error> {
    if let Some(lock) = folder.try_lock(Job::Publish)? {
        return Ok(Some(lock));
    }

    log.info(format_args!("waiting for another rotation on this host"));
    folder.lock(Job::Publish, Duration::MAX).await
}

/// How long a rotation waits.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct RotationTimeouts {
    /// The longest wait for live peers to acknowledge the new key, and for a hub to answer. The
    /// default is 30 seconds.
    pub deadline: Duration,
    /// How long the old key stays published after the switch, for logins that began with it. The
    /// default is 3 seconds.
    pub grace: Duration,
}

impl Default for RotationTimeouts {
    fn default() -> Self {
        Self {
            deadline: Duration::from_secs(30),
            grace: Duration::from_secs(3),
        }
    }
}

/// Does the I/O of rotations. Whoever uses it must hold the folder's lock for [`Job::Publish`].
pub(super) struct Rotator {
    state: HostState,
    hub: HubClient,
    timeouts: RotationTimeouts,
    /// The time allowed for the wait for peers, through all changes of hub. It is set when that
    /// wait begins.
    peer_wait: Option<Retry>,
    log: Logger,
}

impl Rotator {
    pub(super) fn new(
        folder: &Folder,
        timeouts: RotationTimeouts,
        log: Logger,
    ) -> Result<Self, Error> {
        let state = HostState::open(folder)?;
        Ok(Self {
            hub: HubClient::new(&state)?,
            state,
            timeouts,
            peer_wait: None,
            log,
        })
    }

    /// Makes the hub's record match the stored keys, and finishes any interrupted rotation.
    pub(super) async fn publish_and_resume(mut self) -> Result<(), Error> {
        self.publish(self.state.keys()?).await?;

        for purpose in Purpose::ALL {
            if self.stage(purpose)? != Stage::Steady {
                self.drive(purpose).await?;
            }
        }

        self.hub.close().await;
        Ok(())
    }

    /// Runs one rotation to its end, from wherever the stored keys say that it stands.
    async fn drive(&mut self, purpose: Purpose) -> Result<(), Error> {
        let mut rotation = Rotation::new(self.stage(purpose)?, self.timeouts, Instant::now());
        self.peer_wait = None;

        loop {
            let observation = match rotation.next_action() {
                Action::Publish => self.publish(self.state.keys()?).await?,
                Action::PublishWithoutOld => {
                    let keys = self.state.keys()?.without_old(purpose);
                    self.publish(keys).await?
                }
                Action::FetchRevision => self.fetch_revision().await?,
                Action::CountPending { revision } => self.count_pending(revision).await?,
                Action::ChangeKeys(change) => {
                    self.state.change_keys(purpose, change)?;
                    Observation::KeysChanged
                }
                Action::Install => self.install(purpose)?,
                Action::Sleep(duration) => {
                    tokio::time::sleep(duration).await;
                    Observation::Woke
                }
                Action::Finish => return Ok(()),
                Action::GiveUp => return Err(Error::KeyNotInstalled),
            };

            if let Some(event) = rotation.handle(observation, Instant::now()) {
                self.log_event(purpose, event)?;
            }
        }
    }

    fn stage(&self, purpose: Purpose) -> Result<Stage, Error> {
        Ok(self.state.keys()?.of(purpose).stage())
    }

    async fn publish(&mut self, keys: OwnKeys) -> Result<Observation, Error> {
        let timeout = self.timeouts.deadline.max(HUB_TIMEOUT);
        let revision =
            publish::publish(&mut self.hub, &self.state, &keys, timeout, self.log).await?;
        Ok(Observation::Published { revision })
    }

    /// Publishes again. A hub that has the keys already changes nothing, and names their revision.
    async fn fetch_revision(&mut self) -> Result<Observation, Error> {
        let keys = self.state.keys()?;
        let offer = keys.offer(self.state.membership()?.address.as_ref());

        self.ask_during_peer_wait(async |link| {
            let revision = link.publish(&offer).await?;
            Ok(Observation::Published { revision })
        })
        .await
    }

    async fn count_pending(&mut self, revision: i64) -> Result<Observation, Error> {
        self.ask_during_peer_wait(async |link| {
            let hosts = link.pending(revision).await?;
            Ok(Observation::Pending { hosts })
        })
        .await
    }

    /// Makes one attempt at a request. The rotation must hear of a lost hub, so it is not retried.
    async fn ask_during_peer_wait(
        &mut self,
        request: impl AsyncFnOnce(&mut Link) -> Result<Observation, Error>,
    ) -> Result<Observation, Error> {
        let timeout = self.timeouts.deadline.saturating_add(HUB_TIMEOUT);
        let retry = self
            .peer_wait
            .get_or_insert_with(|| Retry::new(timeout, self.log));

        match self.hub.attempt(request).await {
            Ok(observation) => Ok(observation),
            Err(error) => {
                self.hub.recover(error, retry).await?;
                Ok(Observation::HubLost)
            }
        }
    }

    /// Checks whether `run` uses the current key. If there is no `run`, writes the files itself.
    fn install(&self, purpose: Purpose) -> Result<Observation, Error> {
        let keys = self.state.keys()?;
        let folder = self.state.folder();

        // A running host holds this lock, so getting it means that there is none.
        if let Some(_lock) = folder.try_lock(Job::Run)? {
            // A host that has never run has no files yet.
            if let Some(settings) = self.state.settings()? {
                KeyFiles::new(folder, self.hub.host_id(), &settings).write(&keys)?;
            }
            return Ok(Observation::Installed);
        }

        let key = &keys.of(purpose).current;
        if self.state.is_installed(purpose, key)? {
            Ok(Observation::Installed)
        } else {
            Ok(Observation::NotInstalled)
        }
    }

    fn log_event(&self, purpose: Purpose, event: Event) -> Result<(), Error> {
        let name = purpose.name();
        match event {
            Event::PublishedNext => {
                let keys = self.state.keys()?;
                let fingerprint = keys.of(purpose).newest().public_key().fingerprint();
                self.log.info(format_args!(
                    "published the next {name} key {fingerprint}; waiting for peers"
                ));
            }
            Event::PeersMissedDeadline { hosts } => self.log.warn(format_args!(
                "going on without {hosts} of the hosts; they will catch up"
            )),
            Event::Switched => self.log.info(format_args!(
                "switched to the new {name} key; waiting for logins in progress"
            )),
            Event::Retired => self.log.info(format_args!("retired the old {name} key")),
        }
        Ok(())
    }
}

/// How long to keep trying the hubs, however short the deadline is.
const HUB_TIMEOUT: Duration = Duration::from_secs(10);
