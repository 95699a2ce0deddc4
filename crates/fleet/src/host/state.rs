//! The host's private SQLite file: its keys, and what it has joined.
//!
//! Each purpose has a current key, and during a rotation a next or an old one beside it.

use std::path::PathBuf;
use std::time::Duration;

use challenge::Identity;
use keymat::{Fingerprint, PrivateKey};
use knownhosts::Host;
use rusqlite::{Connection, OptionalExtension, TransactionBehavior};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::Folder;
use crate::protocol::Offer;
use crate::{Address, Error, HostId, Purpose, sqlite, text};

/// The fleet that a host has joined.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Membership {
    /// The host's id in it.
    pub id: HostId,
    /// The hubs' key.
    #[serde(with = "text")]
    pub hub_key: Fingerprint,
    /// The hubs.
    #[serde(with = "text::list")]
    pub hubs: Vec<Host>,
    /// Where peers reach this host.
    pub address: Option<Address>,
}

/// How a running host writes its files.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Settings {
    /// The `qsh-auth` program, which the ssh config calls.
    pub program: PathBuf,
    /// The folder whose `sshpiperd` folder gets the ingress key. The default is `secrets` in the state.
    pub secrets: PathBuf,
    /// The account in the ssh config. The default is `project-host-ID`.
    pub ssh_user: Option<String>,
    /// The SSH server that sshpiperd passes peers on to. The default is port 22 on loopback.
    pub upstream: Option<Address>,
    /// The account that it logs in to there.
    pub upstream_user: String,
    /// How long peers' keys count without a hub to confirm them. The default is a day.
    pub max_stale: Duration,
}

pub(super) struct State {
    connection: Connection,
    pub(super) folder: Folder,
}

pub(super) struct OwnKeys {
    host_to_host: Ring,
    ingress: Ring,
}

/// One purpose's keys.
pub(super) struct Ring {
    pub(super) old: Option<PrivateKey>,
    pub(super) current: PrivateKey,
    pub(super) next: Option<PrivateKey>,
}

/// One step of a rotation.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Begin,
    Switch,
    Retire,
}

impl Settings {
    /// The defaults.
    pub fn new(folder: &Folder, program: PathBuf, upstream_user: String) -> Self {
        let (secrets, max_stale) = (
            folder.path().join("secrets"),
            Duration::from_secs(24 * 3600),
        );
        Self {
            program,
            secrets,
            ssh_user: None,
            upstream: None,
            upstream_user,
            max_stale,
        }
    }

    /// Where the ingress key is written.
    pub fn ingress_key(&self) -> PathBuf {
        self.secrets.join("sshpiperd/host_key")
    }
}

impl State {
    pub(super) fn create(folder: &Folder) -> Result<Self, Error> {
        folder.create()?;
        sqlite::touch(&folder.private_database(), safefs::PRIVATE)?;
        Self::open(folder)
    }

    pub(super) fn open(folder: &Folder) -> Result<Self, Error> {
        let path = folder.private_database();
        if !safefs::exists(&path) {
            return Err(Error::NotJoined(folder.path().to_owned()));
        }
        let mut connection = sqlite::open_private(&path)?;
        sqlite::prepare(&mut connection, &path, SCHEMA)?;
        Ok(Self {
            connection,
            folder: folder.clone(),
        })
    }

    /// Makes each key that is missing. The private key is the truth, and the public column follows it.
    pub(super) fn ensure_keys(&mut self) -> Result<(), Error> {
        let transaction = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        transaction.execute_batch(
            "INSERT INTO project_hosts (host_id) SELECT NULL WHERE NOT EXISTS (SELECT 1 FROM project_hosts);
             UPDATE project_hosts SET host_id = (SELECT value ->> 'id' FROM settings WHERE name = 'membership')",
        )?;
        let sql = "INSERT OR IGNORE INTO settings VALUES ('identity_private_key', ?1)";
        transaction.execute(sql, [&*sqlite::generate_key()?])?;
        for name in Purpose::ALL.map(column) {
            let sql = format!(
                "UPDATE project_hosts SET {name}_private_key = ?1 WHERE COALESCE({name}_private_key, '') = ''"
            );
            transaction.execute(&sql, [&*sqlite::generate_key()?])?;
            mend_public(&transaction, name)?;
        }
        Ok(transaction.commit()?)
    }

    pub(super) fn keys(&self) -> Result<OwnKeys, Error> {
        let transaction = self.connection.unchecked_transaction()?;
        let ring = |purpose| {
            let [old, current, next] = ["old", "private", "next"]
                .map(|stage| read_key(&transaction, column(purpose), stage));
            let missing =
                || Error::database("a key has been deleted; restart `host run` to replace it");
            Ok::<_, Error>(Ring {
                old: old?,
                current: current?.ok_or_else(missing)?,
                next: next?,
            })
        };
        Ok(OwnKeys {
            host_to_host: ring(Purpose::HostToHost)?,
            ingress: ring(Purpose::Ingress)?,
        })
    }

    pub(super) fn advance(&mut self, purpose: Purpose, step: Step) -> Result<(), Error> {
        let (name, transaction) = (
            column(purpose),
            self.connection
                .transaction_with_behavior(TransactionBehavior::Immediate)?,
        );
        let update =
            |change: String| format!("UPDATE project_hosts SET updated_at = unixepoch(), {change}");
        match step {
            Step::Begin => transaction.execute(
                &update(format!("{name}_next_key = ?1")),
                [&*sqlite::generate_key()?],
            ),
            Step::Switch => {
                let change = format!(
                    "{name}_old_key = {name}_private_key, {name}_private_key = {name}_next_key, {name}_next_key = NULL"
                );
                transaction.execute(&update(change), [])
            }
            Step::Retire => transaction.execute(&update(format!("{name}_old_key = NULL")), []),
        }?;
        mend_public(&transaction, name)?;
        Ok(transaction.commit()?)
    }

    /// The key that logs in to the hub.
    pub(super) fn identity(&self) -> Result<Identity, Error> {
        let text = self.text("identity_private_key")?.map(Zeroizing::new);
        let text = text.ok_or_else(|| Error::NotJoined(self.folder.path().to_owned()))?;
        Ok(Identity::new(sqlite::load_key(
            &text,
            "identity_private_key",
        )?))
    }

    pub(super) fn membership(&self) -> Result<Membership, Error> {
        self.get("membership")?
            .ok_or_else(|| Error::NotJoined(self.folder.path().to_owned()))
    }

    pub(super) fn set_membership(&self, membership: &Membership) -> Result<(), Error> {
        self.set("membership", membership)
    }

    /// Those of the last `run`.
    pub(super) fn settings(&self) -> Result<Option<Settings>, Error> {
        self.get("run")
    }

    pub(super) fn set_settings(&self, settings: &Settings) -> Result<(), Error> {
        self.set("run", settings)
    }

    /// Whether `run` has put this key to use.
    pub(super) fn is_installed(&self, purpose: Purpose, key: &PrivateKey) -> Result<bool, Error> {
        Ok(self.text(&format!("installed_{}", column(purpose)))?
            == Some(format!("\"{}\"", key.public_key().fingerprint())))
    }

    pub(super) fn set_installed(&self, purpose: Purpose, key: &PrivateKey) -> Result<(), Error> {
        if self.is_installed(purpose, key)? {
            return Ok(());
        }
        self.set(
            &format!("installed_{}", column(purpose)),
            &key.public_key().fingerprint().to_string(),
        )
    }

    pub(super) fn clear_installed(&self, purpose: Purpose) -> Result<(), Error> {
        self.connection.execute(
            "DELETE FROM settings WHERE name = ?1",
            [format!("installed_{}", column(purpose))],
        )?;
        Ok(())
    }

    fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Error> {
        Ok(self
            .text(name)?
            .map(|text| serde_json::from_str(&text))
            .transpose()?)
    }

    fn text(&self, name: &str) -> Result<Option<String>, Error> {
        Ok(self
            .connection
            .query_row(
                "SELECT value FROM settings WHERE name = ?1",
                [name],
                |row| row.get(0),
            )
            .optional()?)
    }

    fn set(&self, name: &str, value: &impl Serialize) -> Result<(), Error> {
        let text = serde_json::to_string(value).map_err(Error::other)?;
        self.connection.execute(
            "INSERT OR REPLACE INTO settings VALUES (?1, ?2)",
            [name, &text],
        )?;
        Ok(())
    }
}

impl OwnKeys {
    pub(super) fn of(&self, purpose: Purpose) -> &Ring {
        match purpose {
            Purpose::HostToHost => &self.host_to_host,
            Purpose::Ingress => &self.ingress,
        }
    }

    pub(super) fn without_old(mut self, purpose: Purpose) -> Self {
        match purpose {
            Purpose::HostToHost => self.host_to_host.old = None,
            Purpose::Ingress => self.ingress.old = None,
        }
        self
    }

    pub(super) fn offer(&self, address: Option<&Address>) -> Offer<'_> {
        let [host_to_host, ingress] =
            Purpose::ALL.map(|purpose| self.of(purpose).all().map(|key| key as _).collect());
        Offer {
            address: address.cloned(),
            host_to_host,
            ingress,
        }
    }
}

impl Ring {
    /// Oldest first, so that a switch changes nothing that is published.
    pub(super) fn all(&self) -> impl Iterator<Item = &PrivateKey> {
        self.old.iter().chain([&self.current]).chain(&self.next)
    }

    pub(super) fn is_rotating(&self) -> bool {
        self.old.is_some() || self.next.is_some()
    }
}

fn column(purpose: Purpose) -> &'static str {
    match purpose {
        Purpose::HostToHost => "host_to_host",
        Purpose::Ingress => "sshpiperd",
    }
}

fn read_key(connection: &Connection, name: &str, stage: &str) -> Result<Option<PrivateKey>, Error> {
    let column = format!("{name}_{stage}_key");
    let mut query =
        connection.prepare_cached(&format!("SELECT CAST({column} AS TEXT) FROM project_hosts"))?;
    let text = query
        .query_row([], |row| row.get::<_, Option<String>>(0))
        .optional()?
        .flatten()
        .map(Zeroizing::new);
    text.filter(|text| !text.is_empty())
        .map(|text| sqlite::load_key(&text, &column))
        .transpose()
}

fn mend_public(connection: &Connection, name: &str) -> Result<(), Error> {
    let public = read_key(connection, name, "private")?.map(|key| key.public_key().to_string());
    let sql = format!(
        "UPDATE project_hosts SET {name}_public_key = ?1, updated_at = unixepoch() WHERE {name}_public_key IS NOT ?1"
    );
    connection.execute(&sql, [public])?;
    Ok(())
}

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
