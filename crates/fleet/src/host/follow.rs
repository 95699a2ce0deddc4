//! Following the feed into the cache and sshpiperd's files.

use std::cell::RefCell;
use std::time::Duration;

use super::Cache;
use super::contact::{Contact, is_shut_out};
use super::piper::Piper;
use crate::protocol::Request;
use crate::{Error, Tell, Trouble};

pub(super) struct Follower<'a> {
    pub(super) contact: Contact,
    pub(super) cache: &'a RefCell<Cache>,
    pub(super) piper: &'a Piper,
    pub(super) heartbeat: Duration,
    pub(super) tell: Tell,
}

impl Follower<'_> {
    /// Ends only when this host is revoked or replaced, or cannot write what it learns.
    pub(super) async fn run(&mut self) -> Error {
        let (mut trouble, mut is_current) = (Trouble::default(), false);
        loop {
            match self.step(is_current).await {
                Ok(complete) => {
                    is_current |= complete;
                    trouble.clear();
                }
                Err(error @ (Error::File(_) | Error::Database(_))) => return error,
                Err(error) if is_shut_out(&error) => return error,
                Err(error) => {
                    trouble.report(self.tell, &error);
                    is_current = false;
                    self.contact.reset().await;
                }
            }
        }
    }

    /// Asking for the next page is what acknowledges this one, so it must be in effect by then.
    async fn step(&mut self, is_current: bool) -> Result<bool, Error> {
        let cursor = self.cache.borrow().cursor()?;
        let link = self.contact.link().await?;
        let page = link
            .sync(
                cursor,
                if is_current {
                    self.heartbeat
                } else {
                    Duration::ZERO
                },
            )
            .await?;
        let touched = self.cache.borrow_mut().apply(&page)?;
        for id in touched {
            self.piper
                .update(id, self.cache.borrow().record(id)?.as_ref())?;
        }
        if page.reset {
            (self.tell)(format_args!(
                "the hub's history has changed, as after a restore; reading it again"
            ));
        }
        if page.complete {
            let forgotten = self.cache.borrow().forgotten()?;
            for (id, seal) in forgotten {
                link.ask(&Request::Remind { id, seal }).await?;
            }
            if !is_current {
                (self.tell)(format_args!(
                    "following {} at revision {}",
                    link.hub(),
                    page.cursor.revision
                ));
            }
        }
        Ok(page.complete)
    }
}
