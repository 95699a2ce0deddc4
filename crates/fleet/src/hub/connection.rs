//! One interface to SQLite and PostgreSQL, so that the hub's SQL is written only once.

use std::fmt;
use std::str::FromStr;

use crate::Error;
use crate::error::DatabaseError;

/// The operations in which the two databases differ.
pub(super) trait Connection: Send {
    /// Runs one statement and returns its rows. Parameters are written `$1`, `$2` and so on.
    fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Vec<Value>>, Error>;

    /// Starts a transaction that excludes all other writers, so that revisions commit in order.
    fn begin(&mut self) -> Result<(), Error>;

    /// Whether the hub's tables exist.
    fn has_schema(&mut self) -> Result<bool, Error>;

    /// Makes the commit of this transaction wake every [`Self::wait_for_change`].
    fn notify_change(&mut self) -> Result<(), Error>;

    /// Blocks until the feed may have changed. It also returns from time to time if nothing has.
    fn wait_for_change(&mut self) -> Result<(), Error>;
}

impl dyn Connection + '_ {
    /// Runs a statement that returns no rows.
    pub(super) fn execute(&mut self, sql: &str, values: &[Value]) -> Result<(), Error> {
        self.query(sql, values)?;
        Ok(())
    }

    /// Runs a query that has `N` columns.
    pub(super) fn rows<const N: usize>(
        &mut self,
        sql: &str,
        values: &[Value],
    ) -> Result<Vec<[Value; N]>, Error> {
        self.query(sql, values)?
            .into_iter()
            .map(|row| row.try_into().map_err(|_| malformed_row()))
            .collect()
    }

    /// Runs a query that has `N` columns and at most one row.
    pub(super) fn row<const N: usize>(
        &mut self,
        sql: &str,
        values: &[Value],
    ) -> Result<Option<[Value; N]>, Error> {
        Ok(self.rows(sql, values)?.pop())
    }

    /// Runs a query whose result is one number.
    pub(super) fn number(&mut self, sql: &str, values: &[Value]) -> Result<i64, Error> {
        let [value] = self.row(sql, values)?.ok_or_else(malformed_row)?;
        value.number()
    }
}

/// A parameter or a column. The schema has no other types, and no nulls.
#[derive(Clone, Debug)]
pub(super) enum Value {
    Number(i64),
    Text(String),
}

impl Value {
    /// The text that `value` displays as.
    pub(super) fn display(value: impl fmt::Display) -> Self {
        Self::Text(value.to_string())
    }

    /// 1 for true and 0 for false.
    pub(super) fn flag(is_set: bool) -> Self {
        Self::Number(is_set.into())
    }

    pub(super) fn number(&self) -> Result<i64, Error> {
        match self {
            Self::Number(number) => Ok(*number),
            Self::Text(_) => Err(malformed_row()),
        }
    }

    pub(super) fn text(&self) -> Result<&str, Error> {
        match self {
            Self::Text(text) => Ok(text),
            Self::Number(_) => Err(malformed_row()),
        }
    }

    pub(super) fn parse<T: FromStr>(&self) -> Result<T, Error> {
        self.text()?.parse().map_err(|_| malformed_row())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Number(number)
    }
}

fn malformed_row() -> Error {
    Error::database(DatabaseError::MalformedRow)
}
