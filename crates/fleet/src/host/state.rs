//! The host's private SQLite file, `host.db`, which holds its keys and its settings.
//!
//! It is the one source of truth. The key files and the hub's record are copies that follow it.

use challenge::Identity;
use keymat::PrivateKey;
use rusqlite::{Connection, OptionalExtension, Transaction, TransactionBehavior};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::keys::{KeyRing, OwnKeys};
use super::{Folder, Membership, Settings};
use crate::error::DatabaseError;
use crate::{Error, Purpose, sqlite, stored_key};

/// An open `host.db`. Several processes may have it open at once.
pub(super) struct HostState {
    connection: Connection,
    folder: Folder,
}

/// A change that a rotation makes to the stored keys. Each is one transaction.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum KeyChange {
    /// Generate the next key.
    GenerateNext,
    /// Make the next key current, and the current key old.
    Switch,
    /// Erase the old key.
    EraseOld,
}

impl HostState {
    /// Opens the file, first creating it and its folder if need be.
    pub(super) fn create(folder: &Folder) -> Result<Self, Error> {
        folder.create()?;
        sqlite::create_file(&folder.private_database(), safefs::PRIVATE)?;
        Self::open(folder)
    }

    pub(super) fn open(folder: &Folder) -> Result<Self, Error> {
        let path = folder.private_database();
        if !safefs::exists(&path) {
            return Err(folder.not_joined_error());
        }

        let mut connection = sqlite::open_private(&path)?;
        sqlite::ensure_schema(&mut connection, &path, SCHEMA)?;
        Ok(Self {
            connection,
            folder: folder.clone(),
        })
    }

    pub(super) fn folder(&self) -> &Folder {
        &self.folder
    }

    /// Generates each key that is missing, and brings the derived columns up to date.
    ///
    /// An operator can therefore replace a key by setting its column to `NULL`.
    pub(super) fn ensure_keys(&mut self) -> Result<(), Error> {
        let transaction = self.begin_write()?;

        // The table has exactly one row. Its id is null until the host has joined.
        transaction.execute_batch(
            "INSERT INTO project_hosts (host_id)
             SELECT NULL WHERE NOT EXISTS (SELECT 1 FROM project_hosts);

             UPDATE project_hosts
             SET host_id = (SELECT value ->> 'id' FROM settings WHERE name = 'membership')",
        )?;

        transaction.execute(
            "INSERT OR IGNORE INTO settings VALUES (?1, ?2)",
            [IDENTITY, &stored_key::generate()?],
        )?;

        for purpose in Purpose::ALL {
            let current = Slot::Current.column(purpose);
            let sql = format!(
                "UPDATE project_hosts SET {current} = ?1 WHERE COALESCE({current}, '') = ''"
            );
            transaction.execute(&sql, [&*stored_key::generate()?])?;
            update_public_column(&transaction, purpose)?;
        }

        Ok(transaction.commit()?)
    }

    pub(super) fn keys(&self) -> Result<OwnKeys, Error> {
        // One transaction, so that another process's rotation is never seen half done.
        let transaction = self.connection.unchecked_transaction()?;
        Ok(OwnKeys {
            host_to_host: read_ring(&transaction, Purpose::HostToHost)?,
            ingress: read_ring(&transaction, Purpose::Ingress)?,
        })
    }

    pub(super) fn change_keys(&mut self, purpose: Purpose, change: KeyChange) -> Result<(), Error> {
        const UPDATE: &str = "UPDATE project_hosts SET updated_at = unixepoch()";
        let old = Slot::Old.column(purpose);
        let current = Slot::Current.column(purpose);
        let next = Slot::Next.column(purpose);

        let transaction = self.begin_write()?;
        match change {
            KeyChange::GenerateNext => {
                let key = stored_key::generate()?;
                transaction.execute(&format!("{UPDATE}, {next} = ?1"), [&*key])?;
            }
            KeyChange::Switch => {
                let sql = format!("{UPDATE}, {old} = {current}, {current} = {next}, {next} = NULL");
                transaction.execute(&sql, [])?;
            }
            KeyChange::EraseOld => {
                transaction.execute(&format!("{UPDATE}, {old} = NULL"), [])?;
            }
        }

        update_public_column(&transaction, purpose)?;
        Ok(transaction.commit()?)
    }

    /// The key with which the host logs in to the hub.
    pub(super) fn identity(&self) -> Result<Identity, Error> {
        let Some(text) = self.read_text(IDENTITY)? else {
            return Err(self.folder.not_joined_error());
        };

        let text = Zeroizing::new(text);
        Ok(Identity::new(stored_key::parse(&text, IDENTITY)?))
    }

    /// The fleet that the host has joined. It is an error if there is none.
    pub(super) fn membership(&self) -> Result<Membership, Error> {
        self.find_membership()?
            .ok_or_else(|| self.folder.not_joined_error())
    }

    pub(super) fn find_membership(&self) -> Result<Option<Membership>, Error> {
        self.read_json(MEMBERSHIP)
    }

    pub(super) fn set_membership(&self, membership: &Membership) -> Result<(), Error> {
        self.write_json(MEMBERSHIP, membership)
    }

    /// The settings of the latest `run`, if there has been one.
    pub(super) fn settings(&self) -> Result<Option<Settings>, Error> {
        self.read_json(RUN_SETTINGS)
    }

    pub(super) fn set_settings(&self, settings: &Settings) -> Result<(), Error> {
        self.write_json(RUN_SETTINGS, settings)
    }

    /// Whether `run` has put `key` to use. A rotation waits for this before it retires the old key.
    pub(super) fn is_installed(&self, purpose: Purpose, key: &PrivateKey) -> Result<bool, Error> {
        // Compared as JSON text, so that a damaged value is overwritten and is not an error.
        let expected = format!("\"{}\"", key.public_key().fingerprint());
        Ok(self.read_text(&installed_setting(purpose))? == Some(expected))
    }

    pub(super) fn mark_installed(&self, purpose: Purpose, key: &PrivateKey) -> Result<(), Error> {
        // `run` calls this on every poll, so avoid a write to the disk each time.
        if self.is_installed(purpose, key)? {
            return Ok(());
        }

        let fingerprint = key.public_key().fingerprint().to_string();
        self.write_json(&installed_setting(purpose), &fingerprint)
    }

    pub(super) fn mark_not_installed(&self, purpose: Purpose) -> Result<(), Error> {
        self.connection.execute(
            "DELETE FROM settings WHERE name = ?1",
            [installed_setting(purpose)],
        )?;
        Ok(())
    }

    fn begin_write(&mut self) -> rusqlite::Result<Transaction<'_>> {
        self.connection
            .transaction_with_behavior(TransactionBehavior::Immediate)
    }

    fn read_json<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        match self.read_text(name)? {
            Some(text) => Ok(Some(serde_json::from_str(&text)?)),
            None => Ok(None),
        }
    }

    fn read_text(&self, name: &str) -> Result<Option<String>, Error> {
        let sql = "SELECT value FROM settings WHERE name = ?1";
        let text = self.connection.query_row(sql, [name], |row| row.get(0));
        Ok(text.optional()?)
    }

    fn write_json(&self, name: &str, value: &impl Serialize) -> Result<(), Error> {
        let text = serde_json::to_string(value).map_err(Error::internal)?;
        self.connection.execute(
            "INSERT OR REPLACE INTO settings VALUES (?1, ?2)",
            [name, &text],
        )?;
        Ok(())
    }
}

/// One of the three places for a key in a [`KeyRing`].
#[derive(Clone, Copy)]
enum Slot {
    Old,
    Current,
    Next,
}

impl Slot {
    /// The column of `project_hosts` that holds this slot's key for `purpose`.
    fn column(self, purpose: Purpose) -> String {
        let suffix = match self {
            Self::Old => "old_key",
            Self::Current => "private_key",
            Self::Next => "next_key",
        };
        format!("{}_{suffix}", column_prefix(purpose))
    }
}

fn column_prefix(purpose: Purpose) -> &'static str {
    match purpose {
        Purpose::HostToHost => "host_to_host",
        Purpose::Ingress => "sshpiperd",
    }
}

fn installed_setting(purpose: Purpose) -> String {
    format!("installed_{}", column_prefix(purpose))
}

fn read_ring(connection: &Connection, purpose: Purpose) -> Result<KeyRing, Error> {
    Ok(KeyRing {
        old: read_key(connection, purpose, Slot::Old)?,
        current: read_key(connection, purpose, Slot::Current)?
            .ok_or_else(|| Error::database(DatabaseError::DeletedKey))?,
        next: read_key(connection, purpose, Slot::Next)?,
    })
}

/// Reads one key. A missing row, a null and an empty text all mean that there is none.
fn read_key(
    connection: &Connection,
    purpose: Purpose,
    slot: Slot,
) -> Result<Option<PrivateKey>, Error> {
    // The cast accepts a key that an operator has inserted as a blob.
    let column = slot.column(purpose);
    let sql = format!("SELECT CAST({column} AS TEXT) FROM project_hosts");
    let row: Option<Option<String>> = connection
        .prepare_cached(&sql)?
        .query_row([], |row| row.get(0))
        .optional()?;

    match row.flatten().map(Zeroizing::new) {
        Some(text) if !text.is_empty() => Ok(Some(stored_key::parse(&text, &column)?)),
        _ => Ok(None),
    }
}

/// Derives the public column from the current key. It is there for other readers of the file.
fn update_public_column(connection: &Connection, purpose: Purpose) -> Result<(), Error> {
    let key = read_key(connection, purpose, Slot::Current)?;
    let public_key = key.map(|key| key.public_key().to_string());

    let column = format!("{}_public_key", column_prefix(purpose));
    let sql = format!(
        "UPDATE project_hosts SET {column} = ?1, updated_at = unixepoch() WHERE {column} IS NOT ?1"
    );
    connection.execute(&sql, [public_key])?;
    Ok(())
}

// The names of rows in the table `settings`.
const IDENTITY: &str = "identity_private_key";
const MEMBERSHIP: &str = "membership";
const RUN_SETTINGS: &str = "run";

const SCHEMA: &str = "
    CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE project_hosts (
        host_id TEXT PRIMARY KEY,
        host_to_host_public_key TEXT,
        host_to_host_private_key TEXT,
        host_to_host_next_key TEXT,
        host_to_host_old_key TEXT,
        sshpiperd_public_key TEXT,
        sshpiperd_private_key TEXT,
        sshpiperd_next_key TEXT,
        sshpiperd_old_key TEXT,
        updated_at INTEGER
    );
";
