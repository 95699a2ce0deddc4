//! Keeping a connection to whichever hub works.

use std::time::{Duration, Instant};

use challenge::Identity;

use super::Membership;
use super::state::State;
use crate::protocol::{Link, Refusal};
use crate::{Error, Tell, Trouble};

pub(super) struct Contact {
    pub(super) membership: Membership,
    identity: Identity,
    link: Option<Link>,
    /// Which hub to dial. It starts at random, to spread a fleet over its hubs.
    turn: usize,
}

impl Contact {
    pub(super) fn new(state: &State) -> Result<Self, Error> {
        let turn = getrandom::u32().map_err(Error::other)? as usize >> 1;
        Ok(Self {
            membership: state.membership()?,
            identity: state.identity()?,
            link: None,
            turn,
        })
    }

    /// The open connection, or a new one to the first hub that takes it.
    pub(super) async fn link(&mut self) -> Result<&mut Link, Error> {
        let Membership { hubs, hub_key, .. } = &self.membership;
        let mut outcome = self
            .link
            .take()
            .ok_or_else(|| Error::other("no hub is configured"));
        for _ in hubs {
            if outcome.is_ok() {
                break;
            }
            self.turn += 1;
            outcome = Link::open(&hubs[self.turn % hubs.len()], *hub_key, &self.identity).await;
        }
        Ok(self.link.insert(outcome?))
    }

    /// Gives up the connection, and waits a moment. Hosts wait unequally, so as not to return all at once.
    pub(super) async fn reset(&mut self) {
        self.close().await;
        let jitter = getrandom::u32().unwrap_or_default() % 500;
        tokio::time::sleep(Duration::from_millis((250 + jitter).into())).await;
    }

    /// Runs `step`, again and at other hubs if need be, for up to `patience`.
    pub(super) async fn insist<T>(
        &mut self,
        patience: Duration,
        tell: Tell,
        mut step: impl AsyncFnMut(&mut Link) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (started, mut trouble) = (Instant::now(), Trouble::default());
        loop {
            let error = match async { step(self.link().await?).await }.await {
                Ok(outcome) => return Ok(outcome),
                Err(error) => error,
            };
            if !error.is_transient() || started.elapsed() >= patience {
                self.close().await;
                return Err(error);
            }
            trouble.report(tell, &error);
            self.reset().await;
        }
    }

    pub(super) async fn close(&mut self) {
        if let Some(link) = self.link.take() {
            link.close().await;
        }
    }

    pub(super) async fn leave(self) {
        if let Some(link) = self.link {
            link.leave().await;
        }
    }
}

pub(super) fn is_shut_out(error: &Error) -> bool {
    matches!(error, Error::Refused(Refusal::Revoked | Refusal::Replaced))
}
