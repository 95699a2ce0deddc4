//! The hub's durable state: opening it, and reading it.

use std::collections::HashMap;
use std::fmt;
use std::time::SystemTime;

use challenge::Identity;
use keymat::{Fingerprint, PublicKey};

use super::Database;
use super::database::{Connection, Value};
use crate::{Cursor, Error, HostId, Record, sqlite};

/// A connection to a hub's database, which is made anew after a failure.
///
/// Its methods block, and must not be called from async code.
pub struct Store {
    database: Database,
    connection: Option<Box<dyn Connection>>,
    pub(super) key: Identity,
}

/// A host, with what the hubs last heard from it.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Listed {
    /// The host.
    pub record: Record,
    /// When it last asked for the feed.
    pub seen: Option<SystemTime>,
    /// The revision that it has applied.
    pub acknowledged: i64,
}

/// One change.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    /// Its number.
    pub revision: i64,
    /// When it was made.
    pub time: SystemTime,
    /// Whose record changed.
    pub host: HostId,
    /// How.
    pub event: Event,
    /// The keys and addresses that came and went, for people.
    pub detail: String,
}

/// A kind of change.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A token was spent.
    Join,
    /// A key was published or retired.
    Rotate,
    /// Only the address changed.
    Move,
    /// The host was revoked.
    Revoke,
}

/// Whom a key that has logged in stands for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Caller {
    Host(HostId),
    /// A machine whose id another has taken over.
    Replaced,
    Token,
}

/// A row of the feed.
pub(super) struct Change {
    pub(super) cursor: Cursor,
    pub(super) identity: Option<Fingerprint>,
    pub(super) record: Record,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Presence {
    pub(super) acknowledged: i64,
    pub(super) seen: i64,
    pub(super) running: bool,
}

impl Store {
    /// Opens a hub's database, first making its tables and the hub's key if it has none.
    pub fn create(database: &Database) -> Result<Self, Error> {
        database.make_room()?;
        let mut connection = database.connect()?;
        connection.begin()?;
        if !connection.has_schema()? {
            for statement in include_str!("schema.sql").split_terminator(";\n") {
                connection.run(statement, &[])?;
            }
            connection.run(
                "INSERT INTO fleet_meta VALUES (1, $1)",
                &[Value::of(&*sqlite::generate_key()?)],
            )?;
        }
        connection.run("COMMIT", &[])?;
        Self::load(database, connection)
    }

    /// Opens a hub's database, which must have its tables.
    pub fn open(database: &Database) -> Result<Self, Error> {
        Self::load(database, database.connect()?)
    }

    /// The key that every hub on this database proves.
    pub fn key(&self) -> &PublicKey {
        self.key.credential().key()
    }

    /// Every host, revoked ones too, by id.
    pub fn list(&mut self) -> Result<Vec<Listed>, Error> {
        let sql = "SELECT record, COALESCE(seen, 0), COALESCE(acknowledged, 0) \
                   FROM fleet_hosts LEFT JOIN fleet_presence ON host = id ORDER BY id";
        let read = |[record, seen, acknowledged]: [Value; 3]| {
            let seen = Some(seen.number()?)
                .filter(|&time| time > 0)
                .map(crate::time);
            Ok(Listed {
                record: serde_json::from_str(record.text()?)?,
                seen,
                acknowledged: acknowledged.number()?,
            })
        };
        self.with(|db| db.rows(sql, &[]))?
            .into_iter()
            .map(read)
            .collect()
    }

    /// Every change, oldest first.
    pub fn log(&mut self) -> Result<Vec<Entry>, Error> {
        let sql = "SELECT revision, time, host, event, detail FROM fleet_log ORDER BY revision";
        let read = |[revision, time, host, event, detail]: [Value; 5]| {
            let all = [Event::Join, Event::Rotate, Event::Move, Event::Revoke];
            let name = event.text()?;
            let event = all.into_iter().find(|event| event.name() == name);
            Ok(Entry {
                revision: revision.number()?,
                time: crate::time(time.number()?),
                host: host.parse()?,
                event: event.ok_or_else(|| {
                    Error::database(format_args!("the log has the unknown event {name}"))
                })?,
                detail: detail.text()?.into(),
            })
        };
        self.with(|db| db.rows(sql, &[]))?
            .into_iter()
            .map(read)
            .collect()
    }

    pub(super) fn identify(&mut self, key: Fingerprint) -> Result<Option<Caller>, Error> {
        self.with(|db| {
            let sql = "SELECT id, identity FROM fleet_claims JOIN fleet_hosts ON id = host WHERE claim = $1";
            if let Some([id, identity]) = db.row(sql, &[Value::of(format_args!("identity {key}"))])? {
                let is_current = identity.parse().ok() == Some(key);
                return Ok(Some(if is_current { Caller::Host(id.parse()?) } else { Caller::Replaced }));
            }
            Ok(db.row("SELECT host FROM fleet_tokens WHERE hash = $1", &[Value::of(key)])?.map(|[_]| Caller::Token))
        })
    }

    /// The changes after `cursor`, or `None` if the database has been restored to before it.
    pub(super) fn changes(&mut self, cursor: Cursor) -> Result<Option<Vec<Change>>, Error> {
        let sql = "SELECT revision, tag, identity, record FROM fleet_hosts JOIN fleet_log USING (revision) \
                   WHERE revision > $1 ORDER BY revision";
        let read = |[revision, tag, identity, record]: [Value; 4]| {
            let cursor = Cursor {
                revision: revision.number()?,
                tag: tag.number()?.try_into().map_err(Error::database)?,
            };
            Ok(Change {
                cursor,
                identity: identity.parse().ok(),
                record: serde_json::from_str(record.text()?)?,
            })
        };
        let rows = self.with(|db| db.rows(sql, &[cursor.revision.into()]))?;
        // Checked last, so that no restore can slip in between.
        self.knows(cursor)?
            .then(|| rows.into_iter().map(read).collect())
            .transpose()
    }

    /// Whether `cursor` is a place in this database's history.
    pub(super) fn knows(&mut self, cursor: Cursor) -> Result<bool, Error> {
        let sql = "SELECT COUNT(*) FROM fleet_log WHERE revision = $1 AND tag = $2";
        let values = [cursor.revision.into(), i64::from(cursor.tag).into()];
        Ok(self.with(|db| db.number(sql, &values))? > 0 || cursor == Cursor::default())
    }

    /// How many hosts that have been heard from since `cutoff` have not acknowledged `revision`.
    pub(super) fn pending(&mut self, revision: i64, cutoff: i64) -> Result<i64, Error> {
        let sql = "SELECT COUNT(*) FROM fleet_presence WHERE running = 1 AND acknowledged < $1 AND seen >= $2";
        self.with(|db| db.number(sql, &[revision.into(), cutoff.into()]))
    }

    /// It takes no turn among the writers of the feed.
    pub(super) fn note(&mut self, presence: HashMap<HostId, Presence>) -> Result<(), Error> {
        let mut presence = Vec::from_iter(presence);
        // Two hubs that lock rows in one order cannot deadlock.
        presence.sort_by_key(|(id, _)| *id);
        for batch in presence.chunks(2000) {
            let rows = (0..batch.len()).map(|n| {
                format!(
                    "(${}, ${}, ${}, ${})",
                    4 * n + 1,
                    4 * n + 2,
                    4 * n + 3,
                    4 * n + 4
                )
            });
            let sql = format!(
                "INSERT INTO fleet_presence VALUES {} ON CONFLICT (host) DO UPDATE \
                 SET acknowledged = excluded.acknowledged, seen = excluded.seen, running = excluded.running",
                rows.collect::<Vec<_>>().join(", ")
            );
            let values = batch.iter().flat_map(|(id, host)| {
                [
                    Value::of(id),
                    host.acknowledged.into(),
                    host.seen.into(),
                    i64::from(host.running).into(),
                ]
            });
            self.with(|db| db.run(&sql, &values.collect::<Vec<_>>()))?;
        }
        Ok(())
    }

    /// Dropping the connection after a failure also rolls back whatever it had begun.
    pub(super) fn with<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                let again = Self::open(&self.database)?;
                let connection = again
                    .connection
                    .filter(|_| again.key.credential() == self.key.credential());
                connection
                    .ok_or_else(|| Error::database("the database now belongs to another fleet"))?
            }
        };
        let outcome = work(&mut *connection)?;
        self.connection = Some(connection);
        Ok(outcome)
    }

    fn load(database: &Database, mut connection: Box<dyn Connection>) -> Result<Self, Error> {
        if !connection.has_schema()? {
            return Err(database.is_empty());
        }
        if let later @ 2.. = connection.number("SELECT version FROM fleet_meta", &[])? {
            return Err(Error::Newer(database.to_string(), later));
        }
        let [key] = connection
            .row("SELECT hub_key FROM fleet_meta", &[])?
            .ok_or_else(|| database.is_empty())?;
        let key = Identity::new(sqlite::load_key(key.text()?, "the hub's key")?);
        Ok(Self {
            database: database.clone(),
            connection: Some(connection),
            key,
        })
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.database).finish()
    }
}

impl Event {
    /// The word for it in the log.
    pub fn name(self) -> &'static str {
        match self {
            Self::Join => "join",
            Self::Rotate => "rotate",
            Self::Move => "move",
            Self::Revoke => "revoke",
        }
    }
}
