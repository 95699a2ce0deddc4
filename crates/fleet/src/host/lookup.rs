//! Reading the cache of peers, as OpenSSH's `AuthorizedKeysCommand` and `KnownHostsCommand` do.

use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use keymat::Fingerprint;
use knownhosts::Host;
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::Folder;
use crate::{Address, Cursor, Error, HostId, NameError, Record, sqlite};

/// The cache, open for reading. This needs no hub, no running host and no access to a private key.
#[derive(Debug)]
pub struct Peers {
    connection: Connection,
    max_stale: Option<Duration>,
}

/// A peer as ssh may name it: by its id, with or without a port, or by its address.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Name {
    host: Host,
    key: Key,
}

#[derive(Clone, Debug, Eq, PartialEq)]
enum Key {
    Id(HostId),
    Address(Address),
}

/// How far the cache has got.
pub(super) struct View {
    pub(super) cursor: Cursor,
    pub(super) confirmed: i64,
    pub(super) max_stale: Duration,
    pub(super) revoked: bool,
}

impl Peers {
    /// Opens it. `max_stale` replaces the limit that `run` set.
    pub fn open(folder: &Folder, max_stale: Option<Duration>) -> Result<Self, Error> {
        let (path, absent) = (folder.public_database(), || {
            Error::NotJoined(folder.path().to_owned())
        });
        if !safefs::exists(&path) {
            return Err(absent());
        }
        sqlite::check_mode(folder.path(), 0o022, 0o755)?;
        sqlite::check_mode(&path, 0o022, safefs::PUBLIC)?;
        // The owner can thus undo a write that a crash cut off. For others, SQLite opens it read-only.
        let connection = sqlite::open(&path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        sqlite::check_version(&connection, &path)?
            .then_some(Self {
                connection,
                max_stale,
            })
            .ok_or_else(absent)
    }

    /// The authorized_keys lines of one peer, or nothing.
    pub fn authorized_keys(&self, id: HostId) -> Result<String, Error> {
        Ok(self
            .fresh(&id)?
            .map(|record| record.authorized_keys())
            .unwrap_or_default())
    }

    /// The authorized_keys lines of the peer that is admitted with this key, or nothing.
    pub fn authorized_keys_by(&self, key: Fingerprint) -> Result<String, Error> {
        Ok(self
            .fresh(&key)?
            .map(|record| record.authorized_keys())
            .unwrap_or_default())
    }

    /// The known_hosts lines that pin one peer under `name`, or nothing.
    pub fn known_hosts(&self, name: &Name) -> Result<String, Error> {
        let record = match &name.key {
            Key::Id(id) => self.fresh(id),
            Key::Address(address) => self.fresh(address),
        }?;
        Ok(record
            .iter()
            .flat_map(Record::pinned)
            .map(|key| format!("{} {key}\n", name.host))
            .collect())
    }

    /// Where to dial for `name`. A port other than 22 overrides the one that the peer published.
    pub fn locate(&self, name: &Name) -> Result<Host, Error> {
        let Key::Id(id) = name.key else {
            return Ok(name.host.clone());
        };
        let record = self
            .fresh(&id)?
            .filter(|record| record.revoked.is_none())
            .ok_or(Error::UnknownHost(id))?;
        let address = record
            .address
            .ok_or_else(|| Error::other(format_args!("the host {id} has published no address")))?;
        match name.host.port() {
            Host::DEFAULT_PORT => Ok(address.host().clone()),
            port => Host::new(address.host().name(), port).map_err(Error::other),
        }
    }

    pub(super) fn view(&self) -> Result<View, Error> {
        view(&self.connection)
    }

    /// How many hosts are in the fleet, and not revoked.
    pub(super) fn count(&self) -> Result<u32, Error> {
        Ok(self.connection.query_row(
            "SELECT COUNT(*) FROM peers WHERE revoked = 0",
            [],
            |row| row.get(0),
        )?)
    }

    /// The address that the hub has for a host, however long ago it said so.
    pub(super) fn address(&self, id: HostId) -> Result<Option<Address>, Error> {
        Ok(find(&self.connection, &id)?.and_then(|record| record.address))
    }

    fn fresh(&self, name: &dyn Display) -> Result<Option<Record>, Error> {
        // The view is read first, so that a record is never older than it.
        let view = self.view()?;
        find(&self.connection, name)?
            .map(|record| view.check(self.max_stale).map(|()| record))
            .transpose()
    }
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let host: Host = text.parse()?;
        let key = host
            .name()
            .parse()
            .map(Key::Id)
            .or_else(|_| text.parse().map(Key::Address))?;
        Ok(Self { host, key })
    }
}

impl View {
    /// A time in the future counts by its distance too, so a clock that is set back extends nothing for long.
    pub(super) fn check(&self, max_stale: Option<Duration>) -> Result<(), Error> {
        let (age, limit) = (
            Duration::from_millis(crate::now().abs_diff(self.confirmed)),
            max_stale.unwrap_or(self.max_stale),
        );
        if age > limit {
            Err(Error::Stale(limit))
        } else {
            Ok(())
        }
    }
}

pub(super) fn view(connection: &Connection) -> Result<View, Error> {
    let mut query = connection
        .prepare_cached("SELECT revision, tag, confirmed, max_stale, revoked FROM view")?;
    Ok(query.query_row([], |row| {
        Ok(View {
            cursor: Cursor {
                revision: row.get(0)?,
                tag: row.get(1)?,
            },
            confirmed: row.get(2)?,
            max_stale: Duration::from_millis(row.get::<_, i64>(3)?.unsigned_abs()),
            revoked: row.get(4)?,
        })
    })?)
}

pub(super) fn find(connection: &Connection, name: &dyn Display) -> Result<Option<Record>, Error> {
    let mut query = connection
        .prepare_cached("SELECT record FROM names JOIN peers USING (id) WHERE name = ?1")?;
    let text: Option<String> = query
        .query_row([name.to_string()], |row| row.get(0))
        .optional()?;
    Ok(text.map(|text| serde_json::from_str(&text)).transpose()?)
}
