//! Opens a hub's database, keeps a connection to it, and reads it.
//!
//! The methods that change it are in [`changes`](super::changes).

use std::fmt;
use std::time::SystemTime;

use challenge::Identity;
use keymat::{Fingerprint, PublicKey};

use super::connection::{Connection, Value};
use super::tables::{self, Change};
use super::{Database, Entry, history};
use crate::error::DatabaseError;
use crate::{Cursor, Error, HostId, Record, clock, stored_key};

/// A hub's database, open for reading and writing. After a failure it reconnects by itself.
///
/// Its methods block, and must not be called from async code.
pub struct Store {
    database: Database,
    /// `None` after a failure, until the next use.
    connection: Option<Box<dyn Connection>>,
    identity: Identity,
}

/// A host, with what the hubs last heard from it.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Listed {
    /// The host.
    pub record: Record,
    /// When it last asked for the feed, if it ever has.
    pub seen: Option<SystemTime>,
    /// The revision that it has applied.
    pub acknowledged: i64,
}

/// Whom a key that has logged in belongs to.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Caller {
    Host(HostId),
    /// A machine whose id another has taken over.
    Replaced,
    /// The holder of a join token.
    Token,
}

impl Store {
    /// Opens a hub's database, first creating its tables and the hub's key if it has none.
    pub fn create(database: &Database) -> Result<Self, Error> {
        database.create_file()?;
        let mut connection = database.connect()?;

        // Under the write lock, so that hubs that start together end up with the same key.
        connection.begin()?;
        if !connection.has_schema()? {
            create_schema(&mut *connection)?;
        }
        connection.execute("COMMIT", &[])?;

        Self::from_connection(database, connection)
    }

    /// Opens a hub's database, which must already have its tables.
    pub fn open(database: &Database) -> Result<Self, Error> {
        Self::from_connection(database, database.connect()?)
    }

    fn from_connection(
        database: &Database,
        mut connection: Box<dyn Connection>,
    ) -> Result<Self, Error> {
        Ok(Self {
            database: database.clone(),
            identity: load_identity(database, &mut *connection)?,
            connection: Some(connection),
        })
    }

    /// The public key with which every hub on this database proves itself to hosts.
    pub fn key(&self) -> &PublicKey {
        self.identity.credential().key()
    }

    /// Lists every host in the order of their ids, including those that are revoked.
    pub fn list(&mut self) -> Result<Vec<Listed>, Error> {
        let sql = "SELECT record, COALESCE(seen, 0), COALESCE(acknowledged, 0) \
                   FROM fleet_hosts LEFT JOIN fleet_presence ON host = id ORDER BY id";
        let rows = self.with_connection(|db| db.rows(sql, &[]))?;

        let mut hosts = Vec::with_capacity(rows.len());
        for [record, seen, acknowledged] in rows {
            hosts.push(Listed {
                seen: clock::to_optional_time(seen.number()?),
                record: serde_json::from_str(record.text()?)?,
                acknowledged: acknowledged.number()?,
            });
        }
        Ok(hosts)
    }

    /// Lists every change, oldest first.
    pub fn log(&mut self) -> Result<Vec<Entry>, Error> {
        self.with_connection(history::entries)
    }

    /// The hub's key, with its private half.
    pub(super) fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Says whom `key` belongs to, or `None` for a stranger.
    pub(super) fn identify(&mut self, key: Fingerprint) -> Result<Option<Caller>, Error> {
        self.with_connection(|db| match tables::find_identity_owner(db, key)? {
            Some(owner) if owner.current_identity == Some(key) => Ok(Some(Caller::Host(owner.id))),
            Some(_) => Ok(Some(Caller::Replaced)),
            None if tables::is_token(db, key)? => Ok(Some(Caller::Token)),
            None => Ok(None),
        })
    }

    /// The changes after `cursor`, or `None` if the database has been restored to before it.
    pub(super) fn changes_after(&mut self, cursor: Cursor) -> Result<Option<Vec<Change>>, Error> {
        self.with_connection(|db| {
            let changes = tables::changes_after(db, cursor.revision)?;

            // This check comes after the read. In the other order, a restore between the two
            // would go unnoticed.
            if !history::contains(db, cursor)? {
                return Ok(None);
            }
            Ok(Some(changes))
        })
    }

    /// Runs `work` under the write lock, and commits only if it succeeds.
    pub(super) fn transaction<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        // The outer `Result` is for failures, which drop the connection. The inner one is for
        // refusals, which do not.
        let outcome = self.with_connection(|db| {
            db.begin()?;
            match work(db) {
                Ok(value) => {
                    db.execute("COMMIT", &[])?;
                    Ok(Ok(value))
                }
                // A refusal is no fault of the connection, which is therefore kept.
                Err(Error::Refused(refusal)) => {
                    db.execute("ROLLBACK", &[])?;
                    Ok(Err(refusal))
                }
                Err(error) => Err(error),
            }
        })?;
        outcome.map_err(Error::Refused)
    }

    /// Runs `work` on the connection. If it fails, the connection is dropped, which also rolls back
    /// any transaction that it had begun.
    pub(super) fn with_connection<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.reconnect()?,
        };

        let value = work(&mut *connection)?;
        self.connection = Some(connection);
        Ok(value)
    }

    fn reconnect(&self) -> Result<Box<dyn Connection>, Error> {
        let mut connection = self.database.connect()?;

        // Someone may have put another fleet's database in its place meanwhile.
        let identity = load_identity(&self.database, &mut *connection)?;
        if identity.credential() != self.identity.credential() {
            return Err(Error::database(DatabaseError::AnotherFleet));
        }
        Ok(connection)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.database).finish()
    }
}

/// Creates the tables, and the hub's key.
fn create_schema(db: &mut dyn Connection) -> Result<(), Error> {
    for statement in include_str!("schema.sql").split_terminator(";\n") {
        db.execute(statement, &[])?;
    }

    let key = stored_key::generate()?;
    db.execute(
        "INSERT INTO fleet_meta VALUES ($1, $2)",
        &[FORMAT_VERSION.into(), Value::display(&*key)],
    )
}

/// Reads the hub's key, and refuses a database that has no hub or is of a later format.
fn load_identity(database: &Database, db: &mut dyn Connection) -> Result<Identity, Error> {
    if !db.has_schema()? {
        return Err(database.no_hub_error());
    }

    let version = db.number("SELECT version FROM fleet_meta", &[])?;
    if version > FORMAT_VERSION {
        return Err(Error::Newer(database.to_string(), version));
    }

    let Some([key]) = db.row("SELECT hub_key FROM fleet_meta", &[])? else {
        return Err(database.no_hub_error());
    };
    let key = stored_key::parse(key.text()?, "the hub's key")?;
    Ok(Identity::new(key))
}

const FORMAT_VERSION: i64 = 1;
