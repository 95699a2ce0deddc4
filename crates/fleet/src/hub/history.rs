//! The hub's log, which has one entry for every change and gives each its revision.

use std::time::SystemTime;

use keymat::PublicKey;

use super::connection::{Connection, Value};
use crate::error::DatabaseError;
use crate::{Cursor, Error, HostId, Purpose, Record, Trust, clock};

/// One change in the hub's log.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    /// The change's number.
    pub revision: i64,
    /// When it was made.
    pub time: SystemTime,
    /// The host whose record changed.
    pub host: HostId,
    /// What kind of change it was.
    pub event: Event,
    /// Which keys and addresses came and went, worded for people.
    pub detail: String,
}

/// A kind of change.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A machine spent a token.
    Join,
    /// A key was published or retired.
    Rotate,
    /// Only the address changed.
    Move,
    /// The host was revoked.
    Revoke,
}

impl Event {
    /// The word for it in the log.
    pub fn name(self) -> &'static str {
        match self {
            Self::Join => "join",
            Self::Rotate => "rotate",
            Self::Move => "move",
            Self::Revoke => "revoke",
        }
    }

    fn from_name(name: &str) -> Result<Self, Error> {
        [Self::Join, Self::Rotate, Self::Move, Self::Revoke]
            .into_iter()
            .find(|event| event.name() == name)
            .ok_or_else(|| Error::database(DatabaseError::UnknownEvent(name.to_owned())))
    }
}

/// Why a record changes. It is finer than [`Event`], and the entry's detail shows the difference.
#[derive(Clone, Copy)]
pub(super) enum Cause {
    Join,
    /// A machine joined under the id of another.
    Replacement,
    Rotation,
    Move,
    Revocation,
    /// A host handed back a revocation that a restore had undone.
    Reminder,
}

impl Cause {
    fn event(self) -> Event {
        match self {
            Self::Join | Self::Replacement => Event::Join,
            Self::Rotation => Event::Rotate,
            Self::Move => Event::Move,
            Self::Revocation | Self::Reminder => Event::Revoke,
        }
    }

    fn note(self) -> Option<&'static str> {
        match self {
            Self::Replacement => Some("in place of the earlier one"),
            Self::Reminder => Some("again, after a restore"),
            Self::Join | Self::Rotation | Self::Move | Self::Revocation => None,
        }
    }
}

/// Every entry, oldest first.
pub(super) fn entries(db: &mut dyn Connection) -> Result<Vec<Entry>, Error> {
    let sql = "SELECT revision, time, host, event, detail FROM fleet_log ORDER BY revision";

    let mut entries = Vec::new();
    for [revision, time, host, event, detail] in db.rows(sql, &[])? {
        entries.push(Entry {
            revision: revision.number()?,
            time: clock::to_system_time(time.number()?),
            host: host.parse()?,
            event: Event::from_name(event.text()?)?,
            detail: detail.text()?.to_owned(),
        });
    }
    Ok(entries)
}

/// Whether `cursor` is a place in this log. One from before a restore may not be.
pub(super) fn contains(db: &mut dyn Connection, cursor: Cursor) -> Result<bool, Error> {
    let matches = db.number(
        "SELECT COUNT(*) FROM fleet_log WHERE revision = $1 AND tag = $2",
        &[cursor.revision.into(), i64::from(cursor.tag).into()],
    )?;
    Ok(matches > 0 || cursor == Cursor::default())
}

/// Logs that a record has changed, and returns the revision. The caller must hold the write lock.
pub(super) fn append(
    db: &mut dyn Connection,
    before: Option<&Record>,
    after: &Record,
    cause: Cause,
) -> Result<i64, Error> {
    let revision = db.number("SELECT COALESCE(MAX(revision), 0) FROM fleet_log", &[])? + 1;
    let tag = getrandom::u32().map_err(Error::internal)?;

    db.execute(
        "INSERT INTO fleet_log VALUES ($1, $2, $3, $4, $5, $6)",
        &[
            revision.into(),
            i64::from(tag).into(),
            clock::now().into(),
            Value::display(after.id),
            Value::display(cause.event().name()),
            Value::Text(describe(before, after, cause)),
        ],
    )?;
    Ok(revision)
}

/// Words the difference between two records, for [`Entry::detail`].
fn describe(before: Option<&Record>, after: &Record, cause: Cause) -> String {
    let mut parts = Vec::new();

    if let Some(note) = cause.note() {
        parts.push(note.to_owned());
    }
    if after.trust == Trust::Untrusted && after.revoked.is_none() {
        parts.push("untrusted".to_owned());
    }

    let old_address = before.and_then(|before| before.address.as_ref());
    if let Some(address) = &after.address
        && Some(address) != old_address
    {
        parts.push(format!("at {address}"));
    }

    for purpose in Purpose::ALL {
        let new_keys = after.keys.of(purpose);
        let old_keys = match before {
            Some(before) => before.keys.of(purpose),
            None => &[],
        };

        for key in difference(new_keys, old_keys) {
            parts.push(format!("added {} {}", purpose.name(), key.fingerprint()));
        }
        for key in difference(old_keys, new_keys) {
            parts.push(format!("retired {} {}", purpose.name(), key.fingerprint()));
        }
    }

    parts.join(", ")
}

/// Those of `keys` that are not in `others`.
fn difference<'a>(
    keys: &'a [PublicKey],
    others: &'a [PublicKey],
) -> impl Iterator<Item = &'a PublicKey> {
    keys.iter().filter(|key| !others.contains(key))
}
