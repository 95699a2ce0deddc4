//! Rotation: publish, wait, switch, retire. The stored keys say which step is next.

use std::time::{Duration, Instant};

use keymat::PublicKey;
use tokio::time::sleep;

use super::contact::Contact;
use super::folder::{Role, TICK};
use super::state::{OwnKeys, State, Step};
use super::{Folder, Peers, files};
use crate::protocol::{Link, Refusal};
use crate::{Error, Purpose, Tell};

/// How long a rotation waits.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Pace {
    /// For live peers to acknowledge the new key, and for a hub to answer. The default is 30 seconds.
    pub deadline: Duration,
    /// For logins that began with the old key. The default is 3 seconds.
    pub grace: Duration,
}

/// Whoever has one holds the lock on publishing.
pub(super) struct Rotation {
    state: State,
    contact: Contact,
    pace: Pace,
    tell: Tell,
}

impl Default for Pace {
    fn default() -> Self {
        Self {
            deadline: Duration::from_secs(30),
            grace: Duration::from_secs(3),
        }
    }
}

/// Replaces one key, or finishes its rotation if one was cut off. Gives the new key.
pub async fn rotate(
    folder: &Folder,
    purpose: Purpose,
    pace: Pace,
    tell: Tell,
) -> Result<PublicKey, Error> {
    let mut rotation = Rotation::new(folder, pace, tell)?;
    let _lock = match folder.try_lock(Role::Publish)? {
        Some(lock) => Some(lock),
        None => {
            tell(format_args!("waiting for another rotation on this host"));
            folder.lock(Role::Publish, Duration::MAX).await?
        }
    };
    rotation.state.ensure_keys()?;
    if !rotation.state.keys()?.of(purpose).is_rotating() {
        // A host that the hub refuses, or cannot reach, stays as it is.
        rotation.publish(&rotation.state.keys()?).await?;
        rotation.state.advance(purpose, Step::Begin)?;
    }
    rotation.finish(purpose).await?;
    rotation.contact.close().await;
    Ok(rotation
        .state
        .keys()?
        .of(purpose)
        .current
        .public_key()
        .clone())
}

impl Rotation {
    pub(super) fn new(folder: &Folder, pace: Pace, tell: Tell) -> Result<Self, Error> {
        let state = State::open(folder)?;
        Ok(Self {
            contact: Contact::new(&state)?,
            state,
            pace,
            tell,
        })
    }

    /// Finishes what was cut off, and makes the hub's record match the stored keys.
    pub(super) async fn settle(mut self) -> Result<(), Error> {
        self.publish(&self.state.keys()?).await?;
        for purpose in Purpose::ALL {
            self.finish(purpose).await?;
        }
        self.contact.close().await;
        Ok(())
    }

    async fn finish(&mut self, purpose: Purpose) -> Result<(), Error> {
        let (keys, name) = (self.state.keys()?, purpose.name());
        if let Some(next) = &keys.of(purpose).next {
            self.publish(&keys).await?;
            (self.tell)(format_args!(
                "published the next {name} key {}; waiting for peers",
                next.public_key().fingerprint()
            ));
            if let late @ 1.. = self.await_peers(&keys).await? {
                (self.tell)(format_args!(
                    "warning: going on without {late} of the hosts; they will catch up"
                ));
            }
            self.state.advance(purpose, Step::Switch)?;
        }
        if self.state.keys()?.of(purpose).old.is_some() {
            self.install(purpose).await?;
            (self.tell)(format_args!(
                "switched to the new {name} key; waiting for logins in progress"
            ));
            sleep(self.pace.grace).await;
            // The ingress may have ended meanwhile.
            self.install(purpose).await?;
            self.publish(&self.state.keys()?.without_old(purpose))
                .await?;
            self.state.advance(purpose, Step::Retire)?;
            self.install(purpose).await?;
            (self.tell)(format_args!("retired the old {name} key"));
        }
        Ok(())
    }

    /// An address that is refused is given up, so that it holds up no key.
    async fn publish(&mut self, keys: &OwnKeys) -> Result<i64, Error> {
        let (mut membership, patience) = (
            self.state.membership()?,
            self.pace.deadline.max(HUB_PATIENCE),
        );
        let mut accepted = [
            Peers::open(&self.state.folder, None)?.address(membership.id)?,
            None,
        ]
        .into_iter();
        loop {
            let offer = keys.offer(membership.address.as_ref());
            let outcome = self
                .contact
                .insist(patience, self.tell, async |link| link.publish(&offer).await)
                .await;
            let (Err(Error::Refused(Refusal::AddressTaken)), Some(refused)) =
                (&outcome, &membership.address)
            else {
                return outcome;
            };
            (self.tell)(format_args!(
                "warning: {refused} belongs to another host, and is not published"
            ));
            membership.address = accepted.next().flatten();
            self.state.set_membership(&membership)?;
        }
    }

    /// Gives how many hosts had not acknowledged by the deadline.
    async fn await_peers(&mut self, keys: &OwnKeys) -> Result<i64, Error> {
        let (offer, deadline) = (
            keys.offer(self.state.membership()?.address.as_ref()),
            self.pace.deadline,
        );
        // At each new hub it starts over: that hub may have been restored, and peers were cut off too.
        let wait = async |link: &mut Link| {
            let (revision, started) = (link.publish(&offer).await?, Instant::now());
            loop {
                match link.pending(revision).await? {
                    1.. if started.elapsed() < deadline => sleep(TICK).await,
                    late => return Ok(late),
                }
            }
        };
        self.contact
            .insist(deadline.saturating_add(HUB_PATIENCE), self.tell, wait)
            .await
    }

    /// Waits until `run` uses the current key, or writes the files itself if there is no `run`.
    async fn install(&self, purpose: Purpose) -> Result<(), Error> {
        let (keys, folder, started) = (self.state.keys()?, &self.state.folder, Instant::now());
        while started.elapsed() < Duration::from_secs(15) {
            if let Some(_lock) = folder.try_lock(Role::Run)? {
                let (id, settings) = (self.contact.membership.id, self.state.settings()?);
                return settings.map_or(Ok(()), |settings| {
                    files::install(folder, id, &settings, &keys)
                });
            }
            if self
                .state
                .is_installed(purpose, &keys.of(purpose).current)?
            {
                return Ok(());
            }
            sleep(TICK).await;
        }
        Err(Error::other(
            "`host run` has not put the new key to use, so both stay published; see its log",
        ))
    }
}

const HUB_PATIENCE: Duration = Duration::from_secs(10);
