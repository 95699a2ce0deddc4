//! Writing the cache of peers. [`Peers`](super::Peers) reads it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, Transaction, TransactionBehavior, params};

use super::{Folder, lookup};
use crate::{Cursor, Error, HostId, Page, Record, Seal, sqlite};

/// A host's copy of the feed. It holds only public keys.
#[derive(Debug)]
pub struct Cache {
    connection: Connection,
    path: PathBuf,
}

impl Cache {
    /// Opens it, or makes it. Only one process may write at a time.
    pub fn create(folder: &Folder) -> Result<Self, Error> {
        folder.create()?;
        sqlite::touch(&folder.public_database(), safefs::PUBLIC)?;
        Self::open(&folder.public_database())
    }

    /// Applies a page, whole or not at all. Gives the hosts that may have changed.
    ///
    /// A revocation is never undone. After a reset, the earlier records count until the
    /// feed is complete, so that no login fails meanwhile.
    pub fn apply(&mut self, page: &Page) -> Result<Vec<HostId>, Error> {
        self.write(|db| {
            if page.reset {
                db.execute("UPDATE peers SET doubted = 1", [])?;
            }
            let mut touched = Vec::new();
            for record in &page.records {
                store(db, record)?;
                touched.push(record.id);
            }
            if page.complete {
                let mut query = db.prepare_cached(
                    "DELETE FROM peers WHERE doubted = 1 AND revoked = 0 RETURNING id",
                )?;
                for id in query.query_map([], |row| row.get::<_, String>(0))? {
                    touched.push(id?.parse().map_err(Error::database)?);
                }
                db.execute(
                    "UPDATE view SET confirmed = ?1, revoked = 0",
                    [crate::now()],
                )?;
            }
            db.execute(
                "UPDATE view SET revision = ?1, tag = ?2",
                params![page.cursor.revision, page.cursor.tag],
            )?;
            Ok(touched)
        })
    }

    /// Sets how long the cache counts after a hub last confirmed it.
    pub fn set_limit(&mut self, max_stale: Duration) -> Result<(), Error> {
        self.write(|db| {
            Ok(db
                .execute(
                    "UPDATE view SET max_stale = ?1",
                    [crate::milliseconds(max_stale)],
                )
                .map(drop)?)
        })
    }

    /// Drops every peer that is not revoked, and records that this host is shut out.
    pub(super) fn forsake(&mut self) -> Result<(), Error> {
        let sql = "DELETE FROM peers WHERE revoked = 0; UPDATE view SET revision = 0, tag = 0, revoked = 1";
        self.write(|db| Ok(db.execute_batch(sql)?))
    }

    pub(super) fn cursor(&self) -> Result<Cursor, Error> {
        Ok(lookup::view(&self.connection)?.cursor)
    }

    pub(super) fn is_stale(&self) -> Result<bool, Error> {
        Ok(lookup::view(&self.connection)?.check(None).is_err())
    }

    pub(super) fn record(&self, id: HostId) -> Result<Option<Record>, Error> {
        lookup::find(&self.connection, &id)
    }

    pub(super) fn records(&self) -> Result<Vec<Record>, Error> {
        self.select("SELECT record FROM peers")
    }

    /// The revocations that a restored hub no longer has.
    pub(super) fn forgotten(&self) -> Result<Vec<(HostId, Seal)>, Error> {
        let records = self.select("SELECT record FROM peers WHERE doubted = 1 AND revoked = 1")?;
        Ok(records
            .into_iter()
            .filter_map(|record| Some((record.id, record.revoked?)))
            .collect())
    }

    fn select(&self, sql: &str) -> Result<Vec<Record>, Error> {
        let mut query = self.connection.prepare_cached(sql)?;
        let texts = query.query_map([], |row| row.get::<_, String>(0))?;
        texts
            .map(|text| Ok(serde_json::from_str(&text?)?))
            .collect()
    }

    fn open(path: &Path) -> Result<Self, Error> {
        let mut connection = sqlite::open(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        sqlite::prepare(&mut connection, path, SCHEMA)?;
        connection.pragma_update(None, "foreign_keys", true)?;
        connection.busy_timeout(Duration::from_millis(500))?;
        Ok(Self {
            connection,
            path: path.to_owned(),
        })
    }

    fn write<T>(
        &mut self,
        work: impl Fn(&Transaction<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let transaction = match self
            .connection
            .transaction_with_behavior(TransactionBehavior::Exclusive)
        {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => None,
            other => Some(other?),
        };
        if let Some(transaction) = transaction {
            let outcome = work(&transaction)?;
            return Ok(transaction.commit().map(|()| outcome)?);
        }
        drop(transaction);
        // Any account can hold a read lock for ever, but must not thereby hold up a revocation.
        // So the change goes into a copy that nobody else can open, which then takes the name.
        let copy = safefs::with_suffix(&self.path, ".new");
        _ = std::fs::remove_file(&copy);
        safefs::create(
            &copy,
            &std::fs::read(&self.path).map_err(safefs::Error::reading(&self.path))?,
            safefs::PRIVATE,
        )?;
        let outcome = Self::open(&copy)?.write_private(&work)?;
        let mode = std::fs::metadata(&self.path).map(|found| found.permissions());
        let renamed = mode
            .and_then(|mode| std::fs::set_permissions(&copy, mode))
            .and_then(|()| std::fs::rename(&copy, &self.path));
        renamed.map_err(safefs::Error::writing(&self.path))?;
        *self = Self::open(&self.path)?;
        Ok(outcome)
    }

    fn write_private<T>(
        mut self,
        work: &impl Fn(&Transaction<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let transaction = self.connection.transaction()?;
        let outcome = work(&transaction)?;
        Ok(transaction.commit().map(|()| outcome)?)
    }
}

fn store(db: &Transaction<'_>, record: &Record) -> Result<(), Error> {
    let (id, revoked) = (record.id.to_string(), record.revoked.is_some());
    // A restored hub may again have a machine that was replaced, or trust that was withdrawn.
    if !revoked
        && lookup::find(db, &id)?
            .is_some_and(|known| known.revoked.is_none() && known.joined > record.joined)
    {
        db.execute("UPDATE peers SET doubted = 0 WHERE id = ?1", [&id])?;
        return Ok(());
    }
    db.prepare_cached("DELETE FROM peers WHERE id = ?1 AND revoked <= ?2")?
        .execute(params![id, revoked])?;
    let mut insert = db.prepare_cached("INSERT OR IGNORE INTO peers VALUES (?1, ?2, ?3, 0)")?;
    if insert.execute(params![id, serde_json::to_string(record)?, revoked])? == 0 {
        return Ok(());
    }
    let keys = record
        .admitted()
        .iter()
        .map(|key| key.fingerprint().to_string());
    for name in keys
        .chain(record.address.as_ref().map(ToString::to_string))
        .chain([id.clone()])
    {
        db.prepare_cached("INSERT OR REPLACE INTO names VALUES (?1, ?2)")?
            .execute([&name, &id])?;
    }
    Ok(())
}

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
