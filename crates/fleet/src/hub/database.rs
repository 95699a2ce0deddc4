//! The little that SQLite and PostgreSQL must each do. All logic is written once, above it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use rusqlite::types::{ToSql, ValueRef};
use safefs::Printable;

use super::postgres::Server;
use crate::{Error, sqlite};

/// Where a hub keeps its state. A `postgres://` URL parses into one.
#[derive(Clone)]
pub struct Database(Place);

#[derive(Clone)]
enum Place {
    Folder(PathBuf),
    Server(Box<Server>),
}

/// The schema has no other types, and no nulls.
#[derive(Clone, Debug)]
pub(super) enum Value {
    Number(i64),
    Text(String),
}

pub(super) trait Connection: Send {
    /// Runs one statement, whose parameters are `$1` and so on.
    fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Vec<Value>>, Error>;
    /// Starts a transaction that excludes all other writers, so that revisions commit in order.
    fn begin(&mut self) -> Result<(), Error>;
    fn has_schema(&mut self) -> Result<bool, Error>;
    /// Has the commit wake those who [`Self::wait`].
    fn announce(&mut self) -> Result<(), Error>;
    /// Returns when there may be a change.
    fn wait(&mut self) -> Result<(), Error>;
}

impl Database {
    /// The file `hub.db` in `folder`.
    pub fn sqlite(folder: &Path) -> Self {
        Self(Place::Folder(folder.to_owned()))
    }

    pub(super) fn make_room(&self) -> Result<(), Error> {
        let Place::Folder(folder) = &self.0 else {
            return Ok(());
        };
        safefs::create_private_dir(folder)?;
        sqlite::touch(&folder.join(FILE), safefs::PRIVATE)
    }

    pub(super) fn connect(&self) -> Result<Box<dyn Connection>, Error> {
        match &self.0 {
            Place::Folder(folder) if !safefs::exists(&folder.join(FILE)) => Err(self.is_empty()),
            Place::Folder(folder) => Ok(Box::new(sqlite::open_private(&folder.join(FILE))?)),
            Place::Server(server) => Ok(Box::new(server.connect()?)),
        }
    }

    pub(super) fn is_empty(&self) -> Error {
        Error::database(format_args!("there is no hub in {self}"))
    }
}

impl FromStr for Database {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self, Error> {
        Ok(Self(Place::Server(Box::new(url.parse()?))))
    }
}

/// It leaves out the URL, which may have a password.
impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Place::Folder(folder) => Printable::path(&folder.join(FILE)).fmt(f),
            Place::Server(_) => f.write_str("the PostgreSQL database"),
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({self})")
    }
}

impl dyn Connection + '_ {
    pub(super) fn run(&mut self, sql: &str, values: &[Value]) -> Result<(), Error> {
        self.query(sql, values).map(drop)
    }

    /// The rows of a query that has `N` columns.
    pub(super) fn rows<const N: usize>(
        &mut self,
        sql: &str,
        values: &[Value],
    ) -> Result<Vec<[Value; N]>, Error> {
        self.query(sql, values)?
            .into_iter()
            .map(|row| row.try_into().map_err(|_| misshapen()))
            .collect()
    }

    pub(super) fn row<const N: usize>(
        &mut self,
        sql: &str,
        values: &[Value],
    ) -> Result<Option<[Value; N]>, Error> {
        Ok(self.rows(sql, values)?.pop())
    }

    pub(super) fn number(&mut self, sql: &str, values: &[Value]) -> Result<i64, Error> {
        self.row(sql, values)?
            .ok_or_else(misshapen)
            .and_then(|[value]| value.number())
    }
}

impl Value {
    pub(super) fn of(text: impl fmt::Display) -> Self {
        Self::Text(text.to_string())
    }

    pub(super) fn number(&self) -> Result<i64, Error> {
        if let Self::Number(number) = self {
            Ok(*number)
        } else {
            Err(misshapen())
        }
    }

    pub(super) fn text(&self) -> Result<&str, Error> {
        if let Self::Text(text) = self {
            Ok(text)
        } else {
            Err(misshapen())
        }
    }

    pub(super) fn parse<T: FromStr>(&self) -> Result<T, Error> {
        self.text()?.parse().map_err(|_| misshapen())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Number(number)
    }
}

impl Connection for rusqlite::Connection {
    fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Vec<Value>>, Error> {
        let mut statement = self.prepare_cached(&sql.replace('$', "?"))?;
        let columns = statement.column_count();
        let values = values.iter().map(|value| match value {
            Value::Number(number) => number as &dyn ToSql,
            Value::Text(text) => text,
        });
        let read = |row: &rusqlite::Row<'_>, column| match row.get_ref(column)? {
            ValueRef::Integer(number) => Ok(Value::Number(number)),
            _ => row.get(column).map(Value::Text),
        };
        let rows = statement.query_map(rusqlite::params_from_iter(values), |row| {
            (0..columns).map(|column| read(row, column)).collect()
        })?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    fn begin(&mut self) -> Result<(), Error> {
        Ok(self.execute_batch("BEGIN IMMEDIATE")?)
    }

    fn has_schema(&mut self) -> Result<bool, Error> {
        Ok(self.table_exists(None, "fleet_meta")?)
    }

    fn announce(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// SQLite cannot wake another process, but a look costs only microseconds.
    fn wait(&mut self) -> Result<(), Error> {
        std::thread::sleep(Duration::from_millis(25));
        Ok(())
    }
}

fn misshapen() -> Error {
    Error::database("the database holds a row that no hub wrote")
}

const FILE: &str = "hub.db";
