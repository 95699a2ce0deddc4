//! The feed in memory, so that a change costs one query however many hosts follow it.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use keymat::Fingerprint;
use tokio::sync::watch;

use super::Store;
use super::store::Change;
use crate::protocol::Refusal;
use crate::{Cursor, Error, HostId, Page, Tell, Trouble};

#[derive(Default)]
pub(super) struct Mirror {
    changes: BTreeMap<i64, Change>,
    revisions: HashMap<HostId, i64>,
    /// Counts the restores that this process has seen.
    pub(super) era: u64,
    /// The first and the latest of an unbroken run of successful looks at the database.
    healthy: Option<(Instant, Instant)>,
}

impl Mirror {
    /// Keeps `mirror` current until nobody reads it.
    pub(super) fn watch(mut store: Store, mirror: &watch::Sender<Self>, tell: Tell) {
        let mut trouble = Trouble::default();
        while !mirror.is_closed() {
            match store
                .with(|db| db.wait())
                .and_then(|()| Self::refresh(&mut store, mirror))
            {
                Ok(()) if trouble.clear() => tell(format_args!("the database is back")),
                Ok(()) => {}
                Err(error) => {
                    trouble.report(tell, &error);
                    mirror.send_modify(|mirror| mirror.healthy = None);
                    std::thread::sleep(Duration::from_millis(250));
                }
            }
        }
    }

    pub(super) fn refresh(store: &mut Store, mirror: &watch::Sender<Self>) -> Result<(), Error> {
        let (head, started) = (mirror.borrow().head(), Instant::now());
        let (restored, changes) = match store.changes(head)? {
            Some(changes) => (false, changes),
            None => (true, store.changes(Cursor::default())?.unwrap_or_default()),
        };
        mirror.send_if_modified(|mirror| {
            if restored {
                *mirror = Self {
                    era: mirror.era + 1,
                    ..Self::default()
                };
            }
            let since = mirror
                .healthy
                .filter(|_| mirror.is_current())
                .map_or(started, |(since, _)| since);
            mirror.healthy = Some((since, started));
            let is_news = restored || !changes.is_empty();
            for change in changes {
                if let Some(earlier) = mirror
                    .revisions
                    .insert(change.record.id, change.cursor.revision)
                {
                    mirror.changes.remove(&earlier);
                }
                mirror.changes.insert(change.cursor.revision, change);
            }
            is_news
        });
        Ok(())
    }

    pub(super) fn head(&self) -> Cursor {
        self.changes
            .last_key_value()
            .map(|(_, change)| change.cursor)
            .unwrap_or_default()
    }

    /// A hub that is cut off from its database must not vouch that nothing has changed.
    pub(super) fn is_current(&self) -> bool {
        self.healthy
            .is_some_and(|(_, latest)| latest.elapsed() < Duration::from_secs(5))
    }

    /// How long hosts have been able to follow this hub.
    pub(super) fn uptime(&self) -> Duration {
        self.healthy
            .map(|(since, _)| since.elapsed())
            .unwrap_or_default()
    }

    /// Refuses a host that has been revoked or replaced since it logged in.
    pub(super) fn check(&self, id: HostId, identity: Fingerprint) -> Result<(), Refusal> {
        match self
            .revisions
            .get(&id)
            .and_then(|revision| self.changes.get(revision))
        {
            Some(change) if change.record.revoked.is_some() => Err(Refusal::Revoked),
            // Or this hub is a moment behind. The next login asks the database.
            Some(change) if change.identity != Some(identity) => Err(Refusal::Unavailable),
            _ => Ok(()),
        }
    }

    pub(super) fn page(&self, mut cursor: Cursor, reset: bool) -> Page {
        let mut following = self
            .changes
            .range(cursor.revision.saturating_add(1)..)
            .map(|(_, change)| change);
        let mut records = Vec::new();
        for change in following.by_ref().take(PAGE) {
            records.push(change.record.clone());
            cursor = change.cursor;
        }
        Page {
            reset,
            records,
            cursor,
            complete: following.next().is_none(),
        }
    }
}

/// Small enough for a thousand hosts to catch up at once.
const PAGE: usize = 128;
