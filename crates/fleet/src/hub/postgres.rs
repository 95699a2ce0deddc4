//! Keeps the hub's state in PostgreSQL, which several hubs can share.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::{ToSql, Type};
use postgres::{Client, Config, Row};

use super::connection::{Connection, Value};
use super::tls::{self, Verify};
use crate::error::DatabaseError;
use crate::{ConfigError, Error};

/// How to reach a PostgreSQL server. It is parsed from a URL.
#[derive(Clone)]
pub(super) struct Server {
    config: Config,
    verify: Verify,
}

impl Server {
    pub(super) fn connect(&self) -> Result<Session, Error> {
        let connector = tls::connector(&self.verify)?;
        let mut client = self.config.connect(connector).map_err(postgres_error)?;

        // A hub that freezes while it writes must not hold up the others for long.
        let limits = "SET idle_in_transaction_session_timeout = '5s'; SET lock_timeout = '10s'";
        client.batch_execute(limits).map_err(postgres_error)?;

        Ok(Session {
            client: Some(client),
            is_listening: false,
        })
    }
}

impl FromStr for Server {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self, Error> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err(ConfigError::DatabaseScheme.into());
        }

        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let Query { verify, for_client } = Query::parse(query);
        let mut config: Config = format!("{base}?{}", for_client.join("&"))
            .parse()
            .map_err(postgres_error)?;

        // Notice a dead server within seconds, so that the hosts can move to another hub.
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(5));
        }
        config.tcp_user_timeout(Duration::from_secs(10));
        config.keepalives_idle(Duration::from_secs(5));

        Ok(Self { config, verify })
    }
}

/// The parameters of a URL, parted into those that we handle and those that the client does.
///
/// The client library knows neither `sslrootcert` nor the values of `sslmode` that verify.
struct Query<'a> {
    verify: Verify,
    for_client: Vec<&'a str>,
}

impl<'a> Query<'a> {
    fn parse(query: &'a str) -> Self {
        let mut verify = Verify::Nothing;
        let mut for_client = Vec::new();

        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=') {
                Some(("sslrootcert", "system")) => verify = Verify::System,
                Some(("sslrootcert", encoded)) => {
                    let path = percent_decode_str(encoded).decode_utf8_lossy();
                    verify = Verify::File(PathBuf::from(path.as_ref()));
                }
                Some(("sslmode", "verify-ca" | "verify-full")) => {
                    // An earlier `sslrootcert` has already said what to verify against.
                    if verify == Verify::Nothing {
                        verify = Verify::System;
                    }
                }
                _ => for_client.push(parameter),
            }
        }

        // Without this, an impostor could avoid the check by declining TLS.
        if verify != Verify::Nothing {
            for_client.push("sslmode=require");
        }
        Self { verify, for_client }
    }
}

/// One connection to the server.
pub(super) struct Session {
    /// Always `Some`, until `drop` takes it.
    client: Option<Client>,
    is_listening: bool,
}

impl Session {
    fn client(&mut self) -> Result<&mut Client, Error> {
        self.client
            .as_mut()
            .ok_or_else(|| Error::database(DatabaseError::PostgresClosed))
    }

    fn execute_batch(&mut self, sql: &str) -> Result<(), Error> {
        self.client()?.batch_execute(sql).map_err(postgres_error)
    }
}

impl Connection for Session {
    fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Vec<Value>>, Error> {
        let parameters: Vec<_> = values.iter().map(as_parameter).collect();
        let rows = self
            .client()?
            .query_typed(sql, &parameters)
            .map_err(postgres_error)?;
        rows.iter().map(read_row).collect()
    }

    /// Writers take turns under one lock. Numbering revisions from a sequence would not be enough:
    /// they could then commit out of order, and a cursor would pass over the one that came late.
    fn begin(&mut self) -> Result<(), Error> {
        self.execute_batch(
            "BEGIN ISOLATION LEVEL READ COMMITTED; \
             SELECT pg_advisory_xact_lock(hashtext('keymat_fleet'))",
        )
    }

    fn has_schema(&mut self) -> Result<bool, Error> {
        let sql = "SELECT tablename::text FROM pg_tables \
                   WHERE tablename = 'fleet_meta' AND schemaname = ANY (current_schemas(false))";
        Ok(!self.query(sql, &[])?.is_empty())
    }

    fn notify_change(&mut self) -> Result<(), Error> {
        self.execute_batch("NOTIFY keymat_fleet")
    }

    fn wait_for_change(&mut self) -> Result<(), Error> {
        if !self.is_listening {
            // Return at once, so that the caller looks for changes made before we listened.
            self.is_listening = true;
            return self.execute_batch("LISTEN keymat_fleet");
        }

        let mut notifications = self.client()?.notifications();
        notifications
            .timeout_iter(NOTIFICATION_TIMEOUT)
            .next()
            .map_err(postgres_error)?;

        // One look at the feed covers every notification so far, so discard the others.
        notifications.iter().count().map_err(postgres_error)?;
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let client = self.client.take();

        // The client blocks on a runtime of its own as it closes. Tokio panics if that happens
        // inside another runtime, so leave it to a plain thread.
        if tokio::runtime::Handle::try_current().is_ok() {
            std::thread::spawn(|| drop(client));
        }
    }
}

fn as_parameter(value: &Value) -> (&(dyn ToSql + Sync), Type) {
    match value {
        Value::Number(number) => (number, Type::INT8),
        Value::Text(text) => (text, Type::TEXT),
    }
}

fn read_row(row: &Row) -> Result<Vec<Value>, Error> {
    let mut values = Vec::with_capacity(row.len());
    for (index, column) in row.columns().iter().enumerate() {
        let value = match *column.type_() {
            Type::INT8 => row.try_get(index).map(Value::Number),
            _ => row.try_get(index).map(Value::Text),
        };
        values.push(value.map_err(postgres_error)?);
    }
    Ok(values)
}

fn postgres_error(error: postgres::Error) -> Error {
    Error::database(DatabaseError::Postgres(error))
}

/// A notification carries no data, so one that is missed only delays a change by this long.
const NOTIFICATION_TIMEOUT: Duration = Duration::from_secs(1);
