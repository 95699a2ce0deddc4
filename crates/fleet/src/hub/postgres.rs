//! PostgreSQL, which several hubs can share.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use postgres::fallible_iterator::FallibleIterator;
use postgres::types::{ToSql, Type};
use postgres::{Client, Config};

use super::database::{Connection, Value};
use super::tls::{self, Verify};
use crate::Error;

#[derive(Clone)]
pub(super) struct Server {
    config: Config,
    verify: Verify,
}

pub(super) struct Session {
    /// Only `drop` takes it.
    client: Option<Client>,
    listening: bool,
}

impl FromStr for Server {
    type Err = Error;

    /// The client library knows neither `sslrootcert` nor the modes that verify, so those are taken out here.
    fn from_str(url: &str) -> Result<Self, Error> {
        if !["postgres://", "postgresql://"]
            .iter()
            .any(|scheme| url.starts_with(scheme))
        {
            return Err(Error::other("a database URL starts with postgres://"));
        }
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut verify, mut kept) = (Verify::Nothing, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslrootcert", "system")) => verify = Verify::System,
                Some(("sslrootcert", path)) => {
                    verify = Verify::File(PathBuf::from(
                        &*percent_encoding::percent_decode_str(path).decode_utf8_lossy(),
                    ));
                }
                Some(("sslmode", "verify-ca" | "verify-full")) if verify == Verify::Nothing => {
                    verify = Verify::System
                }
                Some(("sslmode", "verify-ca" | "verify-full")) => {}
                _ => kept.push(pair),
            }
        }
        // A check that an impostor could dodge by declining TLS would be none.
        kept.extend((verify != Verify::Nothing).then_some("sslmode=require"));
        let mut config: Config = format!("{base}?{}", kept.join("&"))
            .parse()
            .map_err(failure)?;
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(5));
        }
        config
            .tcp_user_timeout(Duration::from_secs(10))
            .keepalives_idle(Duration::from_secs(5));
        Ok(Self { config, verify })
    }
}

impl Server {
    pub(super) fn connect(&self) -> Result<Session, Error> {
        let mut client = self
            .config
            .connect(tls::connector(&self.verify)?)
            .map_err(failure)?;
        // A hub that freezes while it writes must not hold up the others for long.
        let limits = "SET idle_in_transaction_session_timeout = '5s'; SET lock_timeout = '10s'";
        client.batch_execute(limits).map_err(failure)?;
        Ok(Session {
            client: Some(client),
            listening: false,
        })
    }
}

impl Session {
    fn client(&mut self) -> Result<&mut Client, Error> {
        self.client
            .as_mut()
            .ok_or_else(|| Error::database("PostgreSQL: the connection is closed"))
    }

    fn execute(&mut self, sql: &str) -> Result<(), Error> {
        self.client()?.batch_execute(sql).map_err(failure)
    }
}

impl Connection for Session {
    fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Vec<Value>>, Error> {
        let values: Vec<(&(dyn ToSql + Sync), _)> = values
            .iter()
            .map(|value| match value {
                Value::Number(number) => (number as _, Type::INT8),
                Value::Text(text) => (text as _, Type::TEXT),
            })
            .collect();
        let read = |row: &postgres::Row, column: usize| match *row.columns()[column].type_() {
            Type::INT8 => row.try_get(column).map(Value::Number),
            _ => row.try_get(column).map(Value::Text),
        };
        let rows = self.client()?.query_typed(sql, &values).map_err(failure)?;
        rows.iter()
            .map(|row| {
                (0..row.len())
                    .map(|column| read(row, column).map_err(failure))
                    .collect()
            })
            .collect()
    }

    /// A sequence would not do: its numbers can commit out of order, and a cursor would skip one.
    fn begin(&mut self) -> Result<(), Error> {
        self.execute("BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(hashtext('keymat_fleet'))")
    }

    fn has_schema(&mut self) -> Result<bool, Error> {
        let sql = "SELECT tablename::text FROM pg_tables WHERE tablename = 'fleet_meta' AND schemaname = ANY (current_schemas(false))";
        Ok(!self.query(sql, &[])?.is_empty())
    }

    fn announce(&mut self) -> Result<(), Error> {
        self.execute("NOTIFY keymat_fleet")
    }

    /// A notification is only a wake-up. One that is missed costs a second.
    fn wait(&mut self) -> Result<(), Error> {
        if !std::mem::replace(&mut self.listening, true) {
            // What changed before this is found by the look that follows.
            return self.execute("LISTEN keymat_fleet");
        }
        let mut notifications = self.client()?.notifications();
        notifications
            .timeout_iter(Duration::from_secs(1))
            .next()
            .map_err(failure)?;
        notifications.iter().count().map(drop).map_err(failure)
    }
}

impl Drop for Session {
    /// The client runs a runtime of its own as it closes, which no thread of ours may do.
    fn drop(&mut self) {
        let client = self.client.take();
        if tokio::runtime::Handle::try_current().is_ok() {
            std::thread::spawn(|| drop(client));
        }
    }
}

fn failure(error: postgres::Error) -> Error {
    let cause = std::error::Error::source(&error).map(|cause| format!(": {cause}"));
    Error::database(format_args!(
        "PostgreSQL: {error}{}",
        cause.unwrap_or_default()
    ))
}
