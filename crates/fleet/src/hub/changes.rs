//! Everything that writes to the feed, and the rules on who may write what.

use std::time::Duration;

use keymat::{Fingerprint, PublicKey};

use super::database::{Connection, Value};
use super::{Event, Store};
use crate::protocol::Refusal;
use crate::{Address, Error, HostId, Keys, Purpose, Record, Seal, Token, Trust, now};

/// A host's row.
struct Stored {
    revision: i64,
    identity: Option<Fingerprint>,
    record: Record,
}

impl Store {
    /// Makes a token with which one machine can join as `id`, and voids any earlier one for that id.
    ///
    /// If a host has that id, the machine that spends the token takes its place. With no `trust`, it
    /// gets that host's; a new host is trusted.
    pub fn invite(
        &mut self,
        id: HostId,
        trust: impl Into<Option<Trust>>,
        life: Duration,
    ) -> Result<Token, Error> {
        let token = Token::generate(self.key())?;
        let (hash, expires) = (
            token.key()?.public_key().fingerprint(),
            now().saturating_add(crate::milliseconds(life)),
        );
        self.write(|db| {
            let trust = trust
                .into()
                .or(living(db, id)?.map(|stored| stored.record.trust));
            // Until then, a late-comer is told that its token has expired.
            db.run(
                "DELETE FROM fleet_tokens WHERE expires < $1",
                &[(now() - WEEK).into()],
            )?;
            db.run(
                "UPDATE fleet_tokens SET spent_by = 'voided' WHERE host = $1 AND spent_by = ''",
                &[Value::of(id)],
            )?;
            let row = [
                Value::of(hash),
                Value::of(id),
                i64::from(trust != Some(Trust::Untrusted)).into(),
                expires.into(),
            ];
            db.run("INSERT INTO fleet_tokens VALUES ($1, $2, $3, $4, '')", &row)
        })?;
        Ok(token)
    }

    /// Withdraws a host's keys and tokens for good. Doing so again changes nothing.
    pub fn revoke(&mut self, id: HostId) -> Result<(), Error> {
        let seal = Seal::new(self.key.signer(), &revocation(id))?;
        self.write(|db| {
            let tokens = db.number(
                "SELECT COUNT(*) FROM fleet_tokens WHERE host = $1",
                &[Value::of(id)],
            )?;
            if tokens == 0 && find(db, id)?.is_none() {
                return Err(Error::UnknownHost(id));
            }
            bury(db, id, seal, "").map(drop)
        })
    }

    /// Repeats a revocation that this hub signed before its database was restored.
    pub(super) fn remind(&mut self, id: HostId, seal: Seal) -> Result<i64, Error> {
        if !seal.is_by(self.key(), &revocation(id)) {
            return Err(Refusal::Unproven.into());
        }
        self.write(|db| bury(db, id, seal, "again, after a restore"))
    }

    pub(super) fn join(
        &mut self,
        token: Fingerprint,
        identity: Fingerprint,
        (address, keys): (Option<Address>, Keys),
    ) -> Result<(HostId, i64), Error> {
        self.write(|db| {
            let sql = "SELECT host, trusted, expires, spent_by FROM fleet_tokens WHERE hash = $1";
            let [id, trusted, expires, spent_by] =
                db.row(sql, &[Value::of(token)])?.ok_or(Refusal::Expired)?;
            let id = id.parse()?;
            let before = living(db, id)?;
            if !spent_by.text()?.is_empty() {
                // The host that spent it may never have heard the reply.
                let same = before.filter(|stored| stored.identity == Some(identity));
                let same = same.filter(|_| spent_by.parse().ok() == Some(identity));
                return Ok((id, same.ok_or(Refusal::Spent)?.revision));
            }
            if expires.number()? <= now() {
                return Err(Refusal::Expired.into());
            }
            db.run(
                "UPDATE fleet_tokens SET spent_by = $1 WHERE hash = $2",
                &[Value::of(identity), Value::of(token)],
            )?;
            claim(db, id, identity, Refusal::KeyTaken)?;
            claim(
                db,
                id,
                format_args!("identity {identity}"),
                Refusal::KeyTaken,
            )?;
            let trust = if trusted.number()? == 1 {
                Trust::Trusted
            } else {
                Trust::Untrusted
            };
            let joined = before
                .as_ref()
                .map_or(0, |stored| stored.record.joined + 1)
                .max(now());
            let record = Record {
                joined,
                ..Record::new(id, trust, address, keys)
            };
            let note = if before.is_some() {
                "in place of the earlier one"
            } else {
                ""
            };
            Ok((
                id,
                save(
                    db,
                    before.as_ref(),
                    Some(identity),
                    &record,
                    Event::Join,
                    note,
                )?,
            ))
        })
    }

    /// Replaces the address and keys of the host that has proved `identity`.
    pub(super) fn publish(
        &mut self,
        id: HostId,
        identity: Fingerprint,
        (address, keys): (Option<Address>, Keys),
    ) -> Result<i64, Error> {
        self.write(|db| {
            let before = living(db, id)?
                .filter(|stored| stored.identity == Some(identity))
                .ok_or(Refusal::Replaced)?;
            let record = Record {
                joined: before.record.joined,
                ..Record::new(id, before.record.trust, address, keys)
            };
            let event = if record.keys == before.record.keys {
                Event::Move
            } else {
                Event::Rotate
            };
            match record == before.record {
                true => Ok(before.revision),
                false => save(db, Some(&before), Some(identity), &record, event, ""),
            }
        })
    }

    fn write<T>(
        &mut self,
        work: impl FnOnce(&mut dyn Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.with(|db| {
            db.begin()?;
            match work(db) {
                Err(refusal @ Error::Refused(_)) => db.run("ROLLBACK", &[]).map(|()| Err(refusal)),
                Err(error) => Err(error),
                Ok(outcome) => db.run("COMMIT", &[]).map(|()| Ok(outcome)),
            }
        })?
    }
}

fn find(db: &mut dyn Connection, id: HostId) -> Result<Option<Stored>, Error> {
    let row = db.row(
        "SELECT revision, identity, record FROM fleet_hosts WHERE id = $1",
        &[Value::of(id)],
    )?;
    let Some([revision, identity, record]) = row else {
        return Ok(None);
    };
    let record = serde_json::from_str(record.text()?)?;
    Ok(Some(Stored {
        revision: revision.number()?,
        identity: identity.parse().ok(),
        record,
    }))
}

/// Like [`find`], but a revoked host is refused.
fn living(db: &mut dyn Connection, id: HostId) -> Result<Option<Stored>, Error> {
    match find(db, id)? {
        Some(stored) if stored.record.revoked.is_some() => Err(Refusal::Revoked.into()),
        found => Ok(found),
    }
}

/// The identity stays, so that the host can be told that it is revoked.
fn bury(db: &mut dyn Connection, id: HostId, seal: Seal, note: &str) -> Result<i64, Error> {
    let before = find(db, id)?;
    if let Some(stored) = before
        .as_ref()
        .filter(|stored| stored.record.revoked.is_some())
    {
        return Ok(stored.revision);
    }
    db.run(
        "UPDATE fleet_presence SET running = 0 WHERE host = $1",
        &[Value::of(id)],
    )?;
    let record = Record {
        revoked: Some(seal),
        ..Record::new(id, Trust::Untrusted, None, Keys::default())
    };
    save(
        db,
        before.as_ref(),
        before.as_ref().and_then(|stored| stored.identity),
        &record,
        Event::Revoke,
        note,
    )
}

fn save(
    db: &mut dyn Connection,
    before: Option<&Stored>,
    identity: Option<Fingerprint>,
    record: &Record,
    event: Event,
    note: &str,
) -> Result<i64, Error> {
    let (id, before) = (record.id, before.map(|stored| &stored.record));
    if let Some(address) = before.and_then(|before| before.address.as_ref()) {
        db.run(
            "DELETE FROM fleet_claims WHERE claim = $1",
            &[Value::of(address)],
        )?;
    }
    record
        .address
        .iter()
        .try_for_each(|address| claim(db, id, address, Refusal::AddressTaken))?;
    record
        .keys
        .fingerprints()
        .try_for_each(|key| claim(db, id, key, Refusal::KeyTaken))?;

    let revision = 1 + db.number("SELECT COALESCE(MAX(revision), 0) FROM fleet_log", &[])?;
    let (tag, detail) = (
        i64::from(getrandom::u32().map_err(Error::other)?),
        describe(before, record, note),
    );
    let entry = [
        revision.into(),
        tag.into(),
        now().into(),
        Value::of(id),
        Value::of(event.name()),
        Value::Text(detail),
    ];
    db.run(
        "INSERT INTO fleet_log VALUES ($1, $2, $3, $4, $5, $6)",
        &entry,
    )?;
    let identity = identity.map(|key| key.to_string()).unwrap_or_default();
    db.run(
        "INSERT INTO fleet_hosts VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO UPDATE \
         SET revision = excluded.revision, identity = excluded.identity, record = excluded.record",
        &[
            Value::of(id),
            revision.into(),
            Value::Text(identity),
            Value::Text(serde_json::to_string(record)?),
        ],
    )?;
    db.announce()?;
    Ok(revision)
}

fn claim(
    db: &mut dyn Connection,
    id: HostId,
    what: impl std::fmt::Display,
    refusal: Refusal,
) -> Result<(), Error> {
    let row = [Value::of(what), Value::of(id)];
    db.run(
        "INSERT INTO fleet_claims VALUES ($1, $2) ON CONFLICT DO NOTHING",
        &row,
    )?;
    match db.number(
        "SELECT COUNT(*) FROM fleet_claims WHERE claim = $1 AND host = $2",
        &row,
    )? {
        0 => Err(refusal.into()),
        _ => Ok(()),
    }
}

fn describe(before: Option<&Record>, after: &Record, note: &str) -> String {
    let mut parts = Vec::from_iter((!note.is_empty()).then(|| note.to_owned()));
    if after.trust == Trust::Untrusted && after.revoked.is_none() {
        parts.push("untrusted".into());
    }
    if after.address.as_ref() != before.and_then(|before| before.address.as_ref()) {
        parts.extend(
            after
                .address
                .as_ref()
                .map(|address| format!("at {address}")),
        );
    }
    for purpose in Purpose::ALL {
        let (old, new) = (
            before.map_or(&[][..], |before| before.keys.of(purpose)),
            after.keys.of(purpose),
        );
        for (verb, these, those) in [("added", new, old), ("retired", old, new)] {
            let only = these
                .iter()
                .filter(|key| !those.contains(key))
                .map(PublicKey::fingerprint);
            parts.extend(only.map(|key| format!("{verb} {} {key}", purpose.name())));
        }
    }
    parts.join(", ")
}

fn revocation(id: HostId) -> Vec<u8> {
    format!("keymat-fleet-revoke-v1\0{id}").into()
}

const WEEK: i64 = 7 * 24 * 3600 * 1000;
