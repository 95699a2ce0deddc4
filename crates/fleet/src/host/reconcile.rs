//! Keeps the hub's record of this host true, and finishes rotations that were interrupted.
//!
//! The record goes wrong when the hub is restored from a backup, when an operator deletes a key, and
//! when `run` is given a new address.

use std::cell::RefCell;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::folder::Job;
use super::rotate::Rotator;
use super::state::HostState;
use super::{Cache, RotationTimeouts};
use crate::Error;
use crate::log::{LastError, Logger};

/// The loop of a running host that watches its own record.
pub(super) struct Reconciler<'a> {
    state: &'a HostState,
    cache: &'a RefCell<Cache>,
    last_error: LastError,
    /// How many repairs there have been with no long gap between them.
    recent_repairs: u32,
    last_repair: Instant,
    log: Logger,
}

impl<'a> Reconciler<'a> {
    pub(super) fn new(state: &'a HostState, cache: &'a RefCell<Cache>, log: Logger) -> Self {
        Self {
            state,
            cache,
            last_error: LastError::default(),
            recent_repairs: 0,
            last_repair: Instant::now(),
            log,
        }
    }

    /// Runs until the host's own files fail.
    pub(super) async fn run(mut self) -> Result<Infallible, Error> {
        loop {
            let mut delay = CHECK_INTERVAL;

            // If `rotate` holds the lock, the work is already being done.
            if self.needs_repair()?
                && let Some(_lock) = self.state.folder().try_lock(Job::Publish)?
            {
                self.repair().await?;
                delay = self.delay_after_repair();
            }

            if self.last_error.is_set() {
                delay = delay.max(DELAY_AFTER_ERROR);
            }
            sleep(delay).await;
        }
    }

    fn needs_repair(&self) -> Result<bool, Error> {
        let keys = self.state.keys()?;
        let membership = self.state.membership()?;

        let is_record_wrong = match self.cache.borrow().record(membership.id)? {
            Some(record) => {
                record.keys != keys.public_keys() || record.address != membership.address
            }
            // The feed has not reached this host's record yet.
            None => false,
        };
        Ok(is_record_wrong || !keys.rotating().is_empty())
    }

    /// Makes one attempt. If it fails, that is logged, and the next check tries again.
    async fn repair(&mut self) -> Result<(), Error> {
        let rotator = Rotator::new(self.state.folder(), RotationTimeouts::default(), self.log)?;
        if let Err(error) = rotator.publish_and_resume().await {
            self.last_error.report(self.log, &error);
            return Ok(());
        }
        self.last_error.clear();

        if self.last_repair.elapsed() >= 2 * MAX_BACKOFF {
            self.recent_repairs = 0;
        }
        self.recent_repairs += 1;
        self.last_repair = Instant::now();
        Ok(())
    }

    /// How long to wait before the next check. The delay grows while repairs keep being needed.
    ///
    /// Two machines with copies of one state folder each keep undoing the other's record. Backing
    /// off keeps them from flooding the feed.
    fn delay_after_repair(&self) -> Duration {
        if self.recent_repairs <= REPAIRS_BEFORE_BACKOFF {
            return CHECK_INTERVAL;
        }

        self.log.warn(format_args!(
            "this host's record keeps changing; does a copy of its state run elsewhere?"
        ));
        let backoff = CHECK_INTERVAL * 2_u32.saturating_pow(self.recent_repairs);
        backoff.min(MAX_BACKOFF)
    }
}

const CHECK_INTERVAL: Duration = Duration::from_millis(500);
const DELAY_AFTER_ERROR: Duration = Duration::from_secs(5);
const REPAIRS_BEFORE_BACKOFF: u32 = 3;
const MAX_BACKOFF: Duration = Duration::from_secs(300);
