//! The SQL for the tables of hosts, tokens and claims. `schema.sql` describes the tables.
//!
//! A *claim* reserves an address or a key for one host. Nothing here decides who may do what:
//! those rules are in [`changes`](super::changes).

use std::fmt;

use keymat::Fingerprint;

use super::connection::{Connection, Value};
use crate::error::DatabaseError;
use crate::{Address, Cursor, Error, HostId, Record, Trust};

/// A row of `fleet_hosts`.
pub(super) struct HostRow {
    /// The revision of the host's latest change.
    pub(super) revision: i64,
    /// The key with which the host logs in to the hub. It is `None` if the host's id was revoked
    /// before any machine had joined with it.
    pub(super) identity: Option<Fingerprint>,
    pub(super) record: Record,
}

/// A host's latest change, with its place in the feed.
pub(super) struct Change {
    /// The change's revision, and the random tag that tells it from another change that gets the
    /// same revision after the database is restored from a backup.
    pub(super) cursor: Cursor,
    pub(super) identity: Option<Fingerprint>,
    pub(super) record: Record,
}

pub(super) fn find_host(db: &mut dyn Connection, id: HostId) -> Result<Option<HostRow>, Error> {
    let sql = "SELECT revision, identity, record FROM fleet_hosts WHERE id = $1";
    let Some([revision, identity, record]) = db.row(sql, &[Value::display(id)])? else {
        return Ok(None);
    };

    Ok(Some(HostRow {
        record: serde_json::from_str(record.text()?)?,
        revision: revision.number()?,
        identity: fingerprint_in(&identity),
    }))
}

/// The host that logs in with a certain key, or once did.
pub(super) struct IdentityOwner {
    pub(super) id: HostId,
    /// The key with which it logs in now.
    pub(super) current_identity: Option<Fingerprint>,
}

pub(super) fn find_identity_owner(
    db: &mut dyn Connection,
    key: Fingerprint,
) -> Result<Option<IdentityOwner>, Error> {
    let sql = "SELECT id, identity FROM fleet_claims JOIN fleet_hosts ON id = host \
               WHERE claim = $1";
    let Some([id, identity]) = db.row(sql, &[Value::display(Claim::Identity(key))])? else {
        return Ok(None);
    };

    Ok(Some(IdentityOwner {
        id: id.parse()?,
        current_identity: fingerprint_in(&identity),
    }))
}

/// The hosts whose latest change came after `revision`, in the order of those changes.
pub(super) fn changes_after(db: &mut dyn Connection, revision: i64) -> Result<Vec<Change>, Error> {
    let sql = "SELECT revision, tag, identity, record \
               FROM fleet_hosts JOIN fleet_log USING (revision) \
               WHERE revision > $1 ORDER BY revision";

    let mut changes = Vec::new();
    for [revision, tag, identity, record] in db.rows(sql, &[revision.into()])? {
        let cursor = Cursor {
            revision: revision.number()?,
            tag: u32::try_from(tag.number()?)
                .map_err(|error| Error::database(DatabaseError::DamagedTag(error)))?,
        };
        changes.push(Change {
            cursor,
            identity: fingerprint_in(&identity),
            record: serde_json::from_str(record.text()?)?,
        });
    }
    Ok(changes)
}

/// Inserts a host's row, or replaces it.
pub(super) fn put_host(db: &mut dyn Connection, host: &HostRow) -> Result<(), Error> {
    let identity = match host.identity {
        Some(key) => key.to_string(),
        None => String::new(),
    };

    db.execute(
        "INSERT INTO fleet_hosts VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE \
         SET revision = excluded.revision, identity = excluded.identity, record = excluded.record",
        &[
            Value::display(host.record.id),
            host.revision.into(),
            Value::Text(identity),
            Value::Text(serde_json::to_string(&host.record)?),
        ],
    )
}

/// A row of `fleet_tokens`.
///
/// A token is the seed of a key, and the column `hash` holds that key's fingerprint.
pub(super) struct TokenRow {
    /// The id that the joining machine gets.
    pub(super) host: HostId,
    pub(super) trust: Trust,
    /// In milliseconds since 1970.
    pub(super) expires: i64,
    pub(super) state: TokenState,
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum TokenState {
    Unspent,
    /// The machine with this identity has joined with it.
    SpentBy(Fingerprint),
    /// A newer token was made for the same id.
    Voided,
}

pub(super) fn find_token(
    db: &mut dyn Connection,
    token: Fingerprint,
) -> Result<Option<TokenRow>, Error> {
    let sql = "SELECT host, trusted, expires, spent_by FROM fleet_tokens WHERE hash = $1";
    let Some([host, trusted, expires, spent_by]) = db.row(sql, &[Value::display(token)])? else {
        return Ok(None);
    };

    let trust = if trusted.number()? == 1 {
        Trust::Trusted
    } else {
        Trust::Untrusted
    };
    let state = if spent_by.text()?.is_empty() {
        TokenState::Unspent
    } else if let Some(identity) = fingerprint_in(&spent_by) {
        TokenState::SpentBy(identity)
    } else {
        // `void_tokens_for` writes "voided". Damaged text also leaves the token unusable.
        TokenState::Voided
    };

    Ok(Some(TokenRow {
        host: host.parse()?,
        trust,
        expires: expires.number()?,
        state,
    }))
}

/// Whether `key` is that of a token, whether or not the token can still be spent.
pub(super) fn is_token(db: &mut dyn Connection, key: Fingerprint) -> Result<bool, Error> {
    let sql = "SELECT host FROM fleet_tokens WHERE hash = $1";
    Ok(!db.query(sql, &[Value::display(key)])?.is_empty())
}

pub(super) fn has_token_for(db: &mut dyn Connection, id: HostId) -> Result<bool, Error> {
    let sql = "SELECT COUNT(*) FROM fleet_tokens WHERE host = $1";
    Ok(db.number(sql, &[Value::display(id)])? > 0)
}

/// Adds an unspent token, which is one whose `spent_by` is empty.
pub(super) fn insert_token(
    db: &mut dyn Connection,
    token: Fingerprint,
    id: HostId,
    trust: Trust,
    expires: i64,
) -> Result<(), Error> {
    db.execute(
        "INSERT INTO fleet_tokens VALUES ($1, $2, $3, $4, '')",
        &[
            Value::display(token),
            Value::display(id),
            Value::flag(trust == Trust::Trusted),
            expires.into(),
        ],
    )
}

pub(super) fn spend_token(
    db: &mut dyn Connection,
    token: Fingerprint,
    identity: Fingerprint,
) -> Result<(), Error> {
    db.execute(
        "UPDATE fleet_tokens SET spent_by = $1 WHERE hash = $2",
        &[Value::display(identity), Value::display(token)],
    )
}

pub(super) fn void_tokens_for(db: &mut dyn Connection, id: HostId) -> Result<(), Error> {
    db.execute(
        "UPDATE fleet_tokens SET spent_by = 'voided' WHERE host = $1 AND spent_by = ''",
        &[Value::display(id)],
    )
}

pub(super) fn delete_tokens_expired_before(
    db: &mut dyn Connection,
    time: i64,
) -> Result<(), Error> {
    db.execute(
        "DELETE FROM fleet_tokens WHERE expires < $1",
        &[time.into()],
    )
}

/// Something that only one host may have. `Display` gives its text in `fleet_claims`.
#[derive(Clone, Copy)]
pub(super) enum Claim<'a> {
    Address(&'a Address),
    /// A key, in any role.
    Key(Fingerprint),
    /// A key in the role of logging in to the hub.
    Identity(Fingerprint),
}

impl fmt::Display for Claim<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => write!(f, "{address}"),
            Self::Key(key) => write!(f, "{key}"),
            Self::Identity(key) => write!(f, "identity {key}"),
        }
    }
}

/// Gives `claim` to the host `id` if it is free. Returns whether that host now has it.
pub(super) fn try_claim(
    db: &mut dyn Connection,
    id: HostId,
    claim: Claim<'_>,
) -> Result<bool, Error> {
    let row = [Value::display(claim), Value::display(id)];
    db.execute(
        "INSERT INTO fleet_claims VALUES ($1, $2) ON CONFLICT DO NOTHING",
        &row,
    )?;

    let sql = "SELECT COUNT(*) FROM fleet_claims WHERE claim = $1 AND host = $2";
    Ok(db.number(sql, &row)? > 0)
}

/// Frees an address for other hosts. There is no such function for keys, which stay claimed.
pub(super) fn release_address(db: &mut dyn Connection, address: &Address) -> Result<(), Error> {
    db.execute(
        "DELETE FROM fleet_claims WHERE claim = $1",
        &[Value::display(Claim::Address(address))],
    )
}

/// The fingerprint in a column, if it holds one.
///
/// The schema has no nulls, so "no key" is stored as text that is not a fingerprint, such as the
/// empty string. A failure to parse is therefore not an error.
fn fingerprint_in(column: &Value) -> Option<Fingerprint> {
    column.parse().ok()
}
