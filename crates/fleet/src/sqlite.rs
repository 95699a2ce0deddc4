//! Opening SQLite files.
//!
//! They keep the rollback journal: a backup is then one file, and an account that
//! cannot write to the folder can still read.

use std::path::Path;
use std::time::Duration;

use keymat::{KeyFile, KeySpec, PrivateKey};
use rusqlite::{Connection, OpenFlags, TransactionBehavior};
use safefs::{ErrorKind, PRIVATE, Printable};
use zeroize::Zeroizing;

use crate::Error;

/// Makes an empty file, unless one is there, so that SQLite never picks the mode.
pub(crate) fn touch(path: &Path, mode: u32) -> Result<(), Error> {
    if safefs::exists(path) {
        return Ok(());
    }
    match safefs::create(path, b"", mode) {
        Err(error) if !matches!(error.kind(), ErrorKind::Exists) => Err(error.into()),
        _ => Ok(()),
    }
}

/// Opens a file that holds private keys, for which it must be private itself.
pub(crate) fn open_private(path: &Path) -> Result<Connection, Error> {
    check_mode(path, 0o077, PRIVATE)?;
    let connection = open(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.pragma_update(None, "secure_delete", true)?;
    Ok(connection)
}

pub(crate) fn open(path: &Path, flags: OpenFlags) -> Result<Connection, Error> {
    let open = || {
        let connection =
            Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        connection.busy_timeout(Duration::from_secs(10))?;
        version(&connection).map(|_| connection)
    };
    open().map_err(|error| Error::database(format_args!("cannot open {}: {error}", path.display())))
}

/// Refuses a path with any of the permission bits in `loose`.
///
/// It opens nothing: closing a file would drop every SQLite lock that this process has on it.
pub(crate) fn check_mode(path: &Path, loose: u32, proper: u32) -> Result<(), Error> {
    let found = std::fs::metadata(path).map_err(safefs::Error::reading(path))?;
    let (mode, name) = (
        std::os::unix::fs::MetadataExt::mode(&found) & 0o777,
        Printable::path(path).shell_word(),
    );
    match mode & loose {
        0 => Ok(()),
        _ => Err(Error::other(format_args!(
            "{name} is open to other users (mode {mode:04o}); run: chmod {proper:o} {name}"
        ))),
    }
}

/// Gives an empty file its tables, and refuses a file of a later format.
pub(crate) fn prepare(connection: &mut Connection, path: &Path, schema: &str) -> Result<(), Error> {
    if check_version(connection, path)? {
        return Ok(());
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    if version(&transaction)? == 0 {
        transaction.execute_batch(schema)?;
        transaction.pragma_update(None, "user_version", 1)?;
    }
    Ok(transaction.commit()?)
}

/// Whether the file has its tables.
pub(crate) fn check_version(connection: &Connection, path: &Path) -> Result<bool, Error> {
    match version(connection)? {
        later @ 2.. => Err(Error::Newer(Printable::path(path).to_string(), later)),
        version => Ok(version == 1),
    }
}

/// A new private key, as it is stored.
pub(crate) fn generate_key() -> Result<Zeroizing<String>, Error> {
    let key = PrivateKey::generate(KeySpec::Ed25519).map_err(Error::other)?;
    let text = key.to_openssh(None).map_err(Error::other)?;
    Ok(String::from_utf8_lossy(&text).into_owned().into())
}

/// A stored private key. `name` says where it is.
pub(crate) fn load_key(text: &str, name: &str) -> Result<PrivateKey, Error> {
    KeyFile::parse(text.as_bytes(), name)
        .and_then(|file| file.unlock(None))
        .map_err(Error::database)
}

fn version(connection: &Connection) -> rusqlite::Result<i64> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}
