//! Records which hosts are running and how far each has followed the feed.
//!
//! A rotation waits on this. It is written on every heartbeat, so it is no part of the feed and
//! does not take the feed's write lock.

use std::collections::HashMap;

use super::connection::{Connection, Value};
use crate::{Error, HostId};

/// What a hub last heard from one host.
#[derive(Clone, Copy, Debug)]
pub(super) struct Presence {
    /// The revision that the host has applied.
    pub(super) acknowledged: i64,
    /// When it said so.
    pub(super) seen: i64,
    pub(super) activity: Activity,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Activity {
    Running,
    /// The host said that it is stopping.
    Stopped,
}

pub(super) fn save(db: &mut dyn Connection, hosts: HashMap<HostId, Presence>) -> Result<(), Error> {
    // If every hub locks the rows in the same order, no two can deadlock.
    let mut hosts = Vec::from_iter(hosts);
    hosts.sort_by_key(|(id, _)| *id);

    for batch in hosts.chunks(ROWS_PER_STATEMENT) {
        let mut values = Vec::with_capacity(batch.len() * COLUMNS);
        for (id, presence) in batch {
            values.push(Value::display(id));
            values.push(presence.acknowledged.into());
            values.push(presence.seen.into());
            values.push(Value::flag(presence.activity == Activity::Running));
        }

        let sql = format!(
            "INSERT INTO fleet_presence VALUES {} ON CONFLICT (host) DO UPDATE \
             SET acknowledged = excluded.acknowledged, seen = excluded.seen, \
             running = excluded.running",
            placeholders(batch.len())
        );
        db.execute(&sql, &values)?;
    }
    Ok(())
}

pub(super) fn mark_stopped(db: &mut dyn Connection, id: HostId) -> Result<(), Error> {
    db.execute(
        "UPDATE fleet_presence SET running = 0 WHERE host = $1",
        &[Value::display(id)],
    )
}

/// Counts the running hosts, heard from since `seen_since`, that have not acknowledged `revision`.
pub(super) fn count_pending(
    db: &mut dyn Connection,
    revision: i64,
    seen_since: i64,
) -> Result<i64, Error> {
    db.number(
        "SELECT COUNT(*) FROM fleet_presence \
         WHERE running = 1 AND acknowledged < $1 AND seen >= $2",
        &[revision.into(), seen_since.into()],
    )
}

/// `($1, $2, $3, $4), ($5, $6, $7, $8)` and so on.
fn placeholders(rows: usize) -> String {
    let mut groups = Vec::with_capacity(rows);
    for row in 0..rows {
        let n = row * COLUMNS;
        groups.push(format!("(${}, ${}, ${}, ${})", n + 1, n + 2, n + 3, n + 4));
    }
    groups.join(", ")
}

const COLUMNS: usize = 4;
/// Keeps a statement well within both databases' limits on the number of parameters.
const ROWS_PER_STATEMENT: usize = 2000;
