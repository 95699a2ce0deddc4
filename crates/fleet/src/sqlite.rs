//! Creates and opens SQLite files, for both the hub and the host.
//!
//! The files use SQLite's rollback journal and not its write-ahead log. That way a backup is a
//! single file, and an account that cannot write to the folder can still read.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, TransactionBehavior};
use safefs::{ErrorKind, Printable};

use crate::Error;
use crate::error::DatabaseError;
use crate::permissions::{self, Access};

/// Creates an empty file unless there is one, so that we choose its mode and SQLite does not.
pub(crate) fn create_file(path: &Path, mode: u32) -> Result<(), Error> {
    if safefs::exists(path) {
        return Ok(());
    }

    match safefs::create(path, b"", mode) {
        Ok(()) => Ok(()),
        // Another process has just created it.
        Err(error) if matches!(error.kind(), ErrorKind::Exists) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Opens a file that holds private keys. It is refused if other users have any access to it.
pub(crate) fn open_private(path: &Path) -> Result<Connection, Error> {
    permissions::check(path, Access::PRIVATE_FILE)?;
    let connection = open(path)?;

    // Overwrite a retired key, which would otherwise stay in the file's free pages.
    connection.pragma_update(None, "secure_delete", true)?;
    Ok(connection)
}

/// Opens an existing file. If this account cannot write to it, SQLite opens it read-only.
pub(crate) fn open(path: &Path) -> Result<Connection, Error> {
    connect(path).map_err(|error| Error::database(DatabaseError::Open(path.to_owned(), error)))
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;

    // SQLite reads nothing until the first query. Make one while an error can still name the file.
    format_version(&connection)?;
    Ok(connection)
}

/// Gives an empty file the tables in `schema`, and refuses a file of a later format.
pub(crate) fn ensure_schema(
    connection: &mut Connection,
    path: &Path,
    schema: &str,
) -> Result<(), Error> {
    if has_schema(connection, path)? {
        return Ok(());
    }

    // Look again under the write lock, because another process may be doing the same.
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if format_version(&transaction)? == 0 {
        transaction.execute_batch(schema)?;
        transaction.pragma_update(None, "user_version", FORMAT_VERSION)?;
    }
    Ok(transaction.commit()?)
}

/// Whether the file has its tables. A file of a later format is an error.
pub(crate) fn has_schema(connection: &Connection, path: &Path) -> Result<bool, Error> {
    let version = format_version(connection)?;
    if version > FORMAT_VERSION {
        return Err(Error::Newer(Printable::path(path).to_string(), version));
    }
    Ok(version == FORMAT_VERSION)
}

fn format_version(connection: &Connection) -> rusqlite::Result<i64> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// The format of a host's two files. The hub keeps its own version in a table.
const FORMAT_VERSION: i64 = 1;
/// How long to wait for another process's lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);
