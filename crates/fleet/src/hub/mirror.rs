//! Keeps a copy of the feed in memory, so that a change costs one query however many hosts follow.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use keymat::Fingerprint;
use tokio::sync::watch;

use super::Store;
use super::tables::Change;
use crate::log::{LastError, Logger};
use crate::protocol::Refusal;
use crate::{Cursor, Error, HostId, Page};

/// The latest change of every host.
#[derive(Default)]
pub(super) struct Mirror {
    /// The changes, by revision.
    changes: BTreeMap<i64, Change>,
    /// The revision under which each host is found in `changes`.
    revisions: HashMap<HostId, i64>,
    /// How many restores of the database this process has seen.
    restores: u64,
    /// `None` from a failed read of the database until the next one that succeeds.
    health: Option<Health>,
}

/// An unbroken run of successful reads of the database.
#[derive(Clone, Copy)]
struct Health {
    first_read: Instant,
    latest_read: Instant,
}

impl Mirror {
    /// The place of the latest change, or the start of the feed if there is none.
    pub(super) fn head(&self) -> Cursor {
        match self.changes.last_key_value() {
            Some((_, change)) => change.cursor,
            None => Cursor::default(),
        }
    }

    /// When this number changes, the cursors handed out before may be from a history that is lost.
    pub(super) fn restores(&self) -> u64 {
        self.restores
    }

    /// Whether the database was read recently.
    ///
    /// If not, the hub must not tell a host that nothing has changed. The host would take that as
    /// confirming its cache, though another hub may have revoked a peer.
    pub(super) fn is_current(&self) -> bool {
        self.health
            .is_some_and(|health| health.latest_read.elapsed() < MAX_AGE)
    }

    /// How long this hub has been able to serve hosts without a break.
    pub(super) fn uptime(&self) -> Duration {
        match self.health {
            Some(health) => health.first_read.elapsed(),
            None => Duration::ZERO,
        }
    }

    /// Refuses a host that has been revoked or replaced since it logged in with `identity`.
    pub(super) fn check_caller(&self, id: HostId, identity: Fingerprint) -> Result<(), Refusal> {
        let Some(change) = self.latest_change(id) else {
            // The host has only just joined.
            return Ok(());
        };

        if change.record.revoked.is_some() {
            return Err(Refusal::Revoked);
        }

        // Either the caller has been replaced, or it is the replacement and the mirror is a moment
        // behind. `Unavailable` makes it log in again, and a login asks the database.
        if change.identity != Some(identity) {
            return Err(Refusal::Unavailable);
        }
        Ok(())
    }

    /// The next page of the feed after `cursor`.
    pub(super) fn page_after(&self, cursor: Cursor) -> Page {
        let mut following = self.changes.range(cursor.revision.saturating_add(1)..);

        let mut page = Page {
            cursor,
            ..Page::default()
        };
        for (_, change) in following.by_ref().take(RECORDS_PER_PAGE) {
            page.records.push(change.record.clone());
            page.cursor = change.cursor;
        }

        page.complete = following.next().is_none();
        page
    }

    fn latest_change(&self, id: HostId) -> Option<&Change> {
        self.changes.get(self.revisions.get(&id)?)
    }

    fn insert(&mut self, change: Change) {
        let revision = change.cursor.revision;
        if let Some(superseded) = self.revisions.insert(change.record.id, revision) {
            self.changes.remove(&superseded);
        }
        self.changes.insert(revision, change);
    }

    /// Forgets a history that the database no longer has.
    fn reset_after_restore(&mut self) {
        *self = Self {
            restores: self.restores + 1,
            ..Self::default()
        };
    }

    fn record_read(&mut self, time: Instant) {
        let first_read = match self.health {
            Some(health) if self.is_current() => health.first_read,
            _ => time,
        };
        self.health = Some(Health {
            first_read,
            latest_read: time,
        });
    }
}

/// Copies changes from the database into the [`Mirror`], and wakes the sessions that wait for them.
pub(super) struct Updater {
    /// A connection of its own, because waiting for a change blocks it.
    store: Store,
    mirror: watch::Sender<Mirror>,
}

impl Updater {
    /// Fills a mirror, and starts a thread that keeps it current until no receiver is left.
    pub(super) fn spawn(store: Store, log: Logger) -> Result<watch::Receiver<Mirror>, Error> {
        let (mirror, receiver) = watch::channel(Mirror::default());
        let mut updater = Self { store, mirror };

        updater.refresh()?;
        std::thread::spawn(move || updater.run(log));
        Ok(receiver)
    }

    fn run(mut self, log: Logger) {
        let mut last_error = LastError::default();

        while !self.mirror.is_closed() {
            if let Err(error) = self.wait_and_refresh() {
                last_error.report(log, &error);
                self.mirror.send_modify(|mirror| mirror.health = None);
                std::thread::sleep(RETRY_DELAY);
            } else if last_error.is_set() {
                last_error.clear();
                log.info(format_args!("the database is back"));
            }
        }
    }

    fn wait_and_refresh(&mut self) -> Result<(), Error> {
        self.store.with_connection(|db| db.wait_for_change())?;
        self.refresh()
    }

    fn refresh(&mut self) -> Result<(), Error> {
        let head = self.mirror.borrow().head();
        // Taken before the query, so that a slow one cannot make the mirror look fresher than it is.
        let read_at = Instant::now();

        let mut changes = self.store.changes_after(head)?;
        let was_restored = changes.is_none();
        if was_restored {
            changes = self.store.changes_after(Cursor::default())?;
        }
        // Every history has the default cursor, so this is never `None`.
        let changes = changes.unwrap_or_default();

        let should_wake = was_restored || !changes.is_empty();
        self.mirror.send_if_modified(|mirror| {
            if was_restored {
                mirror.reset_after_restore();
            }
            mirror.record_read(read_at);
            for change in changes {
                mirror.insert(change);
            }
            should_wake
        });
        Ok(())
    }
}

/// Small enough for a thousand hosts to catch up at once.
const RECORDS_PER_PAGE: usize = 128;
/// How long the mirror stays current after the database was last read.
const MAX_AGE: Duration = Duration::from_secs(5);
const RETRY_DELAY: Duration = Duration::from_millis(250);
