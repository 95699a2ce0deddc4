//! Names the database in which a hub keeps its state, and connects to it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use safefs::Printable;

use super::connection::Connection;
use super::postgres::Server;
use crate::error::DatabaseError;
use crate::{Error, sqlite};

/// Where a hub keeps its state.
///
/// Call [`Database::sqlite`] for SQLite, or parse a `postgres://` URL for PostgreSQL. Neither
/// `Display` nor `Debug` shows the URL, because it may hold a password.
#[derive(Clone)]
pub struct Database(Backend);

#[derive(Clone)]
enum Backend {
    Sqlite { folder: PathBuf },
    Postgres(Box<Server>),
}

impl Database {
    /// Names the SQLite file `hub.db` in `folder`.
    pub fn sqlite(folder: &Path) -> Self {
        Self(Backend::Sqlite {
            folder: folder.to_owned(),
        })
    }

    /// Creates SQLite's folder and file if they are missing. A PostgreSQL database must exist.
    pub(super) fn create_file(&self) -> Result<(), Error> {
        if let Backend::Sqlite { folder } = &self.0 {
            safefs::create_private_dir(folder)?;
            sqlite::create_file(&folder.join(SQLITE_FILE), safefs::PRIVATE)?;
        }
        Ok(())
    }

    pub(super) fn connect(&self) -> Result<Box<dyn Connection>, Error> {
        match &self.0 {
            Backend::Sqlite { folder } => {
                let path = folder.join(SQLITE_FILE);
                if !safefs::exists(&path) {
                    return Err(self.no_hub_error());
                }
                Ok(Box::new(sqlite::open_private(&path)?))
            }
            Backend::Postgres(server) => Ok(Box::new(server.connect()?)),
        }
    }

    pub(super) fn no_hub_error(&self) -> Error {
        Error::database(DatabaseError::NoHub(self.clone()))
    }
}

impl FromStr for Database {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self, Error> {
        Ok(Self(Backend::Postgres(Box::new(url.parse()?))))
    }
}

impl fmt::Display for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Backend::Sqlite { folder } => Printable::path(&folder.join(SQLITE_FILE)).fmt(f),
            Backend::Postgres(_) => f.write_str("the PostgreSQL database"),
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({self})")
    }
}

const SQLITE_FILE: &str = "hub.db";
