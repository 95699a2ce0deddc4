//! Writes the cache of peers, `peers.db`. [`Peers`](super::Peers) reads it.
//!
//! When the hub has been restored from a backup, its feed starts over. Every cached peer is then
//! marked as *doubted* until the feed names it again. At the end of the feed, a peer that is still
//! doubted is dropped, unless it is revoked: a revocation is kept, and handed back to the hub.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use rusqlite::{Connection, ErrorCode, Transaction, TransactionBehavior, params};

use super::Folder;
use super::lookup::{View, find_record};
use crate::error::DatabaseError;
use crate::{Cursor, Error, HostId, Page, Record, clock, sqlite};

/// A host's copy of the feed, open for writing. It holds only public keys.
#[derive(Debug)]
pub struct Cache {
    connection: Connection,
    path: PathBuf,
}

impl Cache {
    /// Opens the cache in `folder`, creating it if need be. Only one process may write at a time.
    pub fn create(folder: &Folder) -> Result<Self, Error> {
        let path = folder.public_database();

        folder.create()?;
        sqlite::create_file(&path, safefs::PUBLIC)?;
        Self::open(&path)
    }

    fn open(path: &Path) -> Result<Self, Error> {
        let mut connection = sqlite::open(path)?;
        sqlite::ensure_schema(&mut connection, path, SCHEMA)?;

        // Deleting a peer must delete its names too.
        connection.pragma_update(None, "foreign_keys", true)?;
        connection.busy_timeout(READER_TIMEOUT)?;

        Ok(Self {
            connection,
            path: path.to_owned(),
        })
    }

    /// Applies a page of the feed, whole or not at all. Returns the hosts that may have changed.
    ///
    /// A revocation is never undone. If the feed starts over, the earlier records stay in effect
    /// until it is complete again, so that no login fails meanwhile.
    pub fn apply(&mut self, page: &Page) -> Result<Vec<HostId>, Error> {
        self.write(|db| {
            if page.reset {
                db.execute("UPDATE peers SET doubted = 1", [])?;
            }

            let mut changed = Vec::new();
            for record in &page.records {
                store_record(db, record)?;
                changed.push(record.id);
            }

            if page.complete {
                changed.extend(drop_doubted_peers(db)?);
                db.execute(
                    "UPDATE view SET confirmed = ?1, revoked = 0",
                    [clock::now()],
                )?;
            }

            db.execute(
                "UPDATE view SET revision = ?1, tag = ?2",
                params![page.cursor.revision, page.cursor.tag],
            )?;
            Ok(changed)
        })
    }

    /// Sets how long the peers' keys stay trusted after a hub last confirmed them.
    pub fn set_limit(&mut self, max_stale: Duration) -> Result<(), Error> {
        let millis = clock::to_millis(max_stale);
        self.write(|db| {
            db.execute("UPDATE view SET max_stale = ?1", [millis])?;
            Ok(())
        })
    }

    /// Records that this host is revoked or replaced, and forgets every peer that is not revoked.
    pub(super) fn invalidate(&mut self) -> Result<(), Error> {
        self.write(|db| {
            db.execute("DELETE FROM peers WHERE revoked = 0", [])?;
            db.execute("UPDATE view SET revision = 0, tag = 0, revoked = 1", [])?;
            Ok(())
        })
    }

    pub(super) fn cursor(&self) -> Result<Cursor, Error> {
        Ok(View::read(&self.connection)?.cursor)
    }

    pub(super) fn is_stale(&self) -> Result<bool, Error> {
        Ok(View::read(&self.connection)?.is_stale())
    }

    pub(super) fn record(&self, id: HostId) -> Result<Option<Record>, Error> {
        find_record(&self.connection, &id)
    }

    pub(super) fn records(&self) -> Result<Vec<Record>, Error> {
        self.select_records("SELECT record FROM peers")
    }

    /// The revoked peers that the feed has not named as revoked since it started over.
    pub(super) fn revocations_lost_by_hub(&self) -> Result<Vec<Record>, Error> {
        self.select_records("SELECT record FROM peers WHERE doubted = 1 AND revoked = 1")
    }

    fn select_records(&self, sql: &str) -> Result<Vec<Record>, Error> {
        let mut statement = self.connection.prepare_cached(sql)?;

        let mut records = Vec::new();
        for json in statement.query_map([], |row| row.get::<_, String>(0))? {
            records.push(serde_json::from_str(&json?)?);
        }
        Ok(records)
    }

    /// Runs `work` in a transaction, even if a reader keeps the file locked.
    fn write<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let behavior = TransactionBehavior::Exclusive;
        match self.connection.transaction_with_behavior(behavior) {
            Ok(transaction) => return commit_after(transaction, work),
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {}
            Err(error) => return Err(error.into()),
        }

        // Any account can hold a read lock for ever, and that must not hold up a revocation.
        self.write_through_copy(work)
    }

    /// Makes the change in a copy that nobody else can open, which then replaces the file.
    fn write_through_copy<T>(
        &mut self,
        work: impl FnOnce(&Transaction<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        // A crash may have left a copy behind. If it cannot be removed, `create` says so.
        let copy_path = safefs::with_suffix(&self.path, ".new");
        let _ = fs::remove_file(&copy_path);

        let contents = fs::read(&self.path).map_err(safefs::Error::reading(&self.path))?;
        safefs::create(&copy_path, &contents, safefs::PRIVATE)?;

        let mut copy = Self::open(&copy_path)?;
        let value = commit_after(copy.connection.transaction()?, work)?;
        drop(copy);

        replace_keeping_mode(&self.path, &copy_path).map_err(safefs::Error::writing(&self.path))?;
        *self = Self::open(&self.path)?;
        Ok(value)
    }
}

fn commit_after<T>(
    transaction: Transaction<'_>,
    work: impl FnOnce(&Transaction<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    let value = work(&transaction)?;
    transaction.commit()?;
    Ok(value)
}

fn replace_keeping_mode(path: &Path, replacement: &Path) -> io::Result<()> {
    fs::set_permissions(replacement, fs::metadata(path)?.permissions())?;
    fs::rename(replacement, path)
}

/// Stores one record of the feed, unless that would undo a replacement or a revocation.
fn store_record(db: &Transaction<'_>, record: &Record) -> Result<(), Error> {
    let id = record.id.to_string();
    let is_revocation = record.revoked.is_some();

    // A restored hub may name a machine that has since been replaced, perhaps with less trust.
    if !is_revocation
        && let Some(known) = find_record(db, &id)?
        && known.revoked.is_none()
        && known.joined > record.joined
    {
        db.execute("UPDATE peers SET doubted = 0 WHERE id = ?1", [&id])?;
        return Ok(());
    }

    // `revoked <= ?2` compares two booleans: it spares a revoked row, unless the new record is a
    // revocation too. If the row stays, the insertion is ignored.
    db.prepare_cached("DELETE FROM peers WHERE id = ?1 AND revoked <= ?2")?
        .execute(params![id, is_revocation])?;
    let inserted = db
        .prepare_cached("INSERT OR IGNORE INTO peers VALUES (?1, ?2, ?3, 0)")?
        .execute(params![id, serde_json::to_string(record)?, is_revocation])?;
    if inserted == 0 {
        return Ok(());
    }

    // An address may still be listed under its previous owner, whose own change is yet to come.
    let mut add_name = db.prepare_cached("INSERT OR REPLACE INTO names VALUES (?1, ?2)")?;
    for key in record.admitted() {
        add_name.execute([&key.fingerprint().to_string(), &id])?;
    }
    if let Some(address) = &record.address {
        add_name.execute([&address.to_string(), &id])?;
    }
    add_name.execute([&id, &id])?;
    Ok(())
}

/// Drops the peers that a restored hub does not know, and returns their ids.
fn drop_doubted_peers(db: &Transaction<'_>) -> Result<Vec<HostId>, Error> {
    let mut statement =
        db.prepare_cached("DELETE FROM peers WHERE doubted = 1 AND revoked = 0 RETURNING id")?;

    let mut dropped = Vec::new();
    for text in statement.query_map([], |row| row.get::<_, String>(0))? {
        let id = text?
            .parse()
            .map_err(|error| Error::database(DatabaseError::DamagedId(error)))?;
        dropped.push(id);
    }
    Ok(dropped)
}

/// How long a write waits for readers before it falls back to [`Cache::write_through_copy`].
const READER_TIMEOUT: Duration = Duration::from_millis(500);

const SCHEMA: &str = "
    CREATE TABLE view (revision INTEGER, tag INTEGER, confirmed INTEGER, max_stale INTEGER, revoked INTEGER);
    INSERT INTO view VALUES (0, 0, 0, 0, 0);
    -- A peer is doubted from a reset of the feed until the feed names it again.
    CREATE TABLE peers (id TEXT PRIMARY KEY, record TEXT, revoked INTEGER, doubted INTEGER) WITHOUT ROWID;
    CREATE INDEX doubted_peers ON peers (revoked) WHERE doubted = 1;
    -- Each peer's id, its address, and the fingerprints that it is admitted with.
    CREATE TABLE names (name TEXT PRIMARY KEY, id TEXT REFERENCES peers ON DELETE CASCADE) WITHOUT ROWID;
    CREATE INDEX names_by_peer ON names (id);
";
