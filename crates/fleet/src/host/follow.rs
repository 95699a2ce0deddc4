//! Follows the hub's feed, and applies each change to the cache and to sshpiperd's files.

use std::cell::RefCell;
use std::time::Duration;

use super::hub_client::HubClient;
use super::sshpiperd::SshpiperdFiles;
use super::{Cache, POLL_INTERVAL};
use crate::log::{LastError, Logger};
use crate::protocol::Request;
use crate::{Error, Page};

/// The loop of a running host that keeps its view of its peers current.
pub(super) struct Follower<'a> {
    hub: HubClient,
    cache: &'a RefCell<Cache>,
    sshpiperd: &'a SshpiperdFiles,
    /// How long the hub may hold a request before it confirms that nothing has changed.
    heartbeat: Duration,
    /// Whether the present connection has reached the end of the feed.
    is_caught_up: bool,
    log: Logger,
}

impl<'a> Follower<'a> {
    pub(super) fn new(
        hub: HubClient,
        cache: &'a RefCell<Cache>,
        sshpiperd: &'a SshpiperdFiles,
        max_stale: Duration,
        log: Logger,
    ) -> Self {
        Self {
            hub,
            cache,
            sshpiperd,
            // Often enough that one missed heartbeat does not make the cache stale.
            heartbeat: (max_stale / 3).clamp(POLL_INTERVAL, MAX_HEARTBEAT),
            is_caught_up: false,
            log,
        }
    }

    /// Runs until this host is revoked or replaced, or cannot store what it learns.
    pub(super) async fn run(&mut self) -> Error {
        let mut last_error = LastError::default();

        loop {
            match self.follow_one_page().await {
                Ok(()) => last_error.clear(),
                Err(error @ (Error::File(_) | Error::Database(_))) => return error,
                Err(error) if error.is_shut_out() => return error,
                Err(error) => {
                    last_error.report(self.log, &error);
                    self.is_caught_up = false;
                    self.hub.back_off().await;
                }
            }
        }
    }

    /// Tells the hub that this host is stopping.
    pub(super) async fn leave(self) {
        self.hub.leave().await;
    }

    async fn follow_one_page(&mut self) -> Result<(), Error> {
        let cursor = self.cache.borrow().cursor()?;
        let wait = if self.is_caught_up {
            self.heartbeat
        } else {
            Duration::ZERO
        };
        let page = self.hub.link().await?.sync(cursor, wait).await?;

        // The next request acknowledges this page, so it must be in full effect before then.
        self.apply(&page)?;

        if page.reset {
            self.log.info(format_args!(
                "the hub's history has changed, as after a restore; reading it again"
            ));
        }
        if page.complete {
            self.handle_end_of_feed(page.cursor.revision).await?;
        }
        Ok(())
    }

    fn apply(&self, page: &Page) -> Result<(), Error> {
        let mut cache = self.cache.borrow_mut();

        // The cache may reject a record, so the files follow the cache and not the page.
        for id in cache.apply(page)? {
            self.sshpiperd.update_peer(id, cache.record(id)?.as_ref())?;
        }
        Ok(())
    }

    async fn handle_end_of_feed(&mut self, revision: i64) -> Result<(), Error> {
        let link = self.hub.link().await?;

        // Only now is it certain which revocations a restored hub has lost.
        let lost = self.cache.borrow().revocations_lost_by_hub()?;
        for record in lost {
            if let Some(seal) = record.revoked {
                let id = record.id;
                link.ask(&Request::Remind { id, seal }).await?;
            }
        }

        if !self.is_caught_up {
            self.is_caught_up = true;
            let hub = link.hub();
            self.log
                .info(format_args!("following {hub} at revision {revision}"));
        }
        Ok(())
    }
}

const MAX_HEARTBEAT: Duration = Duration::from_secs(5);
