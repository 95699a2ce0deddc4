//! Reads the cache of peers, for OpenSSH's `AuthorizedKeysCommand` and `KnownHostsCommand`.

use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use keymat::Fingerprint;
use knownhosts::Host;
use rusqlite::{Connection, OptionalExtension};

use super::Folder;
use crate::permissions::{self, Access};
use crate::{Address, Cursor, Error, HostId, NameError, Record, clock, sqlite};

/// The cache of peers, open for reading.
///
/// It needs no hub, no running host and no access to a private key. If no hub has confirmed the
/// cache recently enough, a lookup of a known peer fails with [`Error::Stale`].
#[derive(Debug)]
pub struct Peers {
    connection: Connection,
    max_stale: Option<Duration>,
}

impl Peers {
    /// Opens the cache in `folder`. `max_stale` overrides the limit with which the host last ran.
    pub fn open(folder: &Folder, max_stale: Option<Duration>) -> Result<Self, Error> {
        let path = folder.public_database();
        if !safefs::exists(&path) {
            return Err(folder.not_joined_error());
        }

        // Whoever can write to either of these could add a key of their own.
        permissions::check(folder.path(), Access::PUBLIC_FOLDER)?;
        permissions::check(&path, Access::PUBLIC_FILE)?;

        // The owner gets write access, with which SQLite rolls back a write that a crash cut off.
        let connection = sqlite::open(&path)?;
        if !sqlite::has_schema(&connection, &path)? {
            return Err(folder.not_joined_error());
        }

        Ok(Self {
            connection,
            max_stale,
        })
    }

    /// The authorized_keys lines of the peer `id`. There are none if it is unknown or not admitted.
    pub fn authorized_keys(&self, id: HostId) -> Result<String, Error> {
        self.authorized_keys_of(&id)
    }

    /// The authorized_keys lines of the peer that is admitted with `key`, if there is one.
    pub fn authorized_keys_by(&self, key: Fingerprint) -> Result<String, Error> {
        self.authorized_keys_of(&key)
    }

    /// The known_hosts lines that pin a peer under `name`. There are none if it is unknown.
    pub fn known_hosts(&self, name: &Name) -> Result<String, Error> {
        let record = match &name.peer {
            PeerName::Id(id) => self.find_fresh(id)?,
            PeerName::Address(address) => self.find_fresh(address)?,
        };
        let Some(record) = record else {
            return Ok(String::new());
        };

        Ok(record
            .pinned()
            .iter()
            .map(|key| format!("{} {key}\n", name.host))
            .collect())
    }

    /// Where to connect to reach `name`.
    ///
    /// If `name` is an id with a port other than 22, that port overrides the published one.
    pub fn locate(&self, name: &Name) -> Result<Host, Error> {
        let PeerName::Id(id) = name.peer else {
            return Ok(name.host.clone());
        };

        let address = match self.find_fresh(&id)? {
            Some(record) if record.revoked.is_none() => {
                record.address.ok_or(Error::NoAddress(id))?
            }
            _ => return Err(Error::UnknownHost(id)),
        };

        // ssh passes port 22 when the user has named none.
        match name.host.port() {
            Host::DEFAULT_PORT => Ok(address.host().clone()),
            port => Host::new(address.host().name(), port).map_err(Error::internal),
        }
    }

    pub(super) fn view(&self) -> Result<View, Error> {
        View::read(&self.connection)
    }

    /// Counts the hosts that are not revoked.
    pub(super) fn count(&self) -> Result<u32, Error> {
        let sql = "SELECT COUNT(*) FROM peers WHERE revoked = 0";
        Ok(self.connection.query_row(sql, [], |row| row.get(0))?)
    }

    /// The address that the hub last gave for a host, even if the cache is stale.
    pub(super) fn last_known_address(&self, id: HostId) -> Result<Option<Address>, Error> {
        let record = find_record(&self.connection, &id)?;
        Ok(record.and_then(|record| record.address))
    }

    fn authorized_keys_of(&self, name: &dyn Display) -> Result<String, Error> {
        match self.find_fresh(name)? {
            Some(record) => Ok(record.authorized_keys()),
            None => Ok(String::new()),
        }
    }

    /// Like [`find_record`], but fails rather than return a record from a stale cache.
    fn find_fresh(&self, name: &dyn Display) -> Result<Option<Record>, Error> {
        // The view is read first, so that the record is at least as recent as the view says.
        let view = self.view()?;
        let Some(record) = find_record(&self.connection, name)? else {
            return Ok(None);
        };

        let limit = self.max_stale.unwrap_or(view.max_stale);
        if view.is_older_than(limit) {
            return Err(Error::Stale(limit));
        }
        Ok(Some(record))
    }
}

/// A peer as ssh may name it: by its id, with or without a port, or by its address.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Name {
    /// The name as ssh gave it, which a known_hosts line must repeat.
    host: Host,
    peer: PeerName,
}

#[derive(Clone, Debug, Eq, PartialEq)]
enum PeerName {
    Id(HostId),
    Address(Address),
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let host: Host = text.parse()?;
        let peer = match host.name().parse() {
            Ok(id) => PeerName::Id(id),
            // Whatever is not an id must be an address.
            Err(_) => PeerName::Address(text.parse()?),
        };
        Ok(Self { host, peer })
    }
}

/// The one row of the table `view`, which says how current the cache is.
pub(super) struct View {
    /// How far the cache has followed the feed.
    pub(super) cursor: Cursor,
    /// When a hub last confirmed that this was the end of the feed, or zero if none has.
    pub(super) confirmed: i64,
    max_stale: Duration,
    /// Whether this host has been revoked or replaced.
    pub(super) is_shut_out: bool,
}

impl View {
    pub(super) fn read(connection: &Connection) -> Result<Self, Error> {
        let sql = "SELECT revision, tag, confirmed, max_stale, revoked FROM view";
        let view = connection.prepare_cached(sql)?.query_row([], |row| {
            Ok(Self {
                cursor: Cursor {
                    revision: row.get(0)?,
                    tag: row.get(1)?,
                },
                confirmed: row.get(2)?,
                max_stale: Duration::from_millis(row.get::<_, i64>(3)?.unsigned_abs()),
                is_shut_out: row.get(4)?,
            })
        })?;
        Ok(view)
    }

    pub(super) fn is_stale(&self) -> bool {
        self.is_older_than(self.max_stale)
    }

    fn is_older_than(&self, limit: Duration) -> bool {
        // A confirmation that is far in the future counts as old too. Otherwise, setting the clock
        // back a year would keep the cache fresh for a year.
        let age = Duration::from_millis(clock::now().abs_diff(self.confirmed));
        age > limit
    }
}

/// Finds a peer by its id, by its address, or by the fingerprint of a key that it is admitted with.
pub(super) fn find_record(
    connection: &Connection,
    name: &dyn Display,
) -> Result<Option<Record>, Error> {
    let json: Option<String> = connection
        .prepare_cached("SELECT record FROM names JOIN peers USING (id) WHERE name = ?1")?
        .query_row([name.to_string()], |row| row.get(0))
        .optional()?;

    match json {
        Some(json) => Ok(Some(serde_json::from_str(&json)?)),
        None => Ok(None),
    }
}
