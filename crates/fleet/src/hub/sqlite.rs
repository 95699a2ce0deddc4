//! Keeps the hub's state in SQLite.

use std::time::Duration;

use rusqlite::Row;
use rusqlite::types::{ToSql, ValueRef};

use super::connection::{Connection, Value};
use crate::Error;

impl Connection for rusqlite::Connection {
    fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Vec<Value>>, Error> {
        // SQLite writes a numbered parameter as `?1`.
        let mut statement = self.prepare_cached(&sql.replace('$', "?"))?;
        let columns = statement.column_count();

        let parameters = rusqlite::params_from_iter(values.iter().map(as_parameter));
        let rows = statement.query_map(parameters, |row| read_row(row, columns))?;
        Ok(rows.collect::<Result<_, _>>()?)
    }

    fn begin(&mut self) -> Result<(), Error> {
        Ok(self.execute_batch("BEGIN IMMEDIATE")?)
    }

    fn has_schema(&mut self) -> Result<bool, Error> {
        Ok(self.table_exists(None, "fleet_meta")?)
    }

    /// SQLite cannot wake another process, so readers poll.
    fn notify_change(&mut self) -> Result<(), Error> {
        Ok(())
    }

    fn wait_for_change(&mut self) -> Result<(), Error> {
        std::thread::sleep(POLL_INTERVAL);
        Ok(())
    }
}

fn as_parameter(value: &Value) -> &dyn ToSql {
    match value {
        Value::Number(number) => number,
        Value::Text(text) => text,
    }
}

fn read_row(row: &Row<'_>, columns: usize) -> rusqlite::Result<Vec<Value>> {
    (0..columns)
        .map(|column| match row.get_ref(column)? {
            ValueRef::Integer(number) => Ok(Value::Number(number)),
            _ => row.get(column).map(Value::Text),
        })
        .collect()
}

/// This can be short, because a poll that finds nothing costs only microseconds.
const POLL_INTERVAL: Duration = Duration::from_millis(25);
