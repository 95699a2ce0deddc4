//! The rules on who may change what: inviting, joining, publishing and revoking.
//!
//! Each change is one transaction, and a refusal leaves the database as it was.

use std::time::Duration;

use keymat::Fingerprint;

use super::connection::Connection;
use super::history::{self, Cause};
use super::tables::{self, Claim, HostRow, TokenState};
use super::{Store, presence};
use crate::protocol::{ProvenKeys, Refusal};
use crate::{Error, HostId, Keys, Record, Seal, Token, Trust, clock};

/// The result of a join.
pub(super) struct Joined {
    pub(super) id: HostId,
    pub(super) revision: i64,
}

impl Store {
    /// Makes a token with which one machine can join as `id`, within the time `life`.
    ///
    /// Any earlier token for that id becomes void. If a host already has the id, the machine that
    /// spends the token replaces it. If `trust` is `None`, a replacement gets the trust of the host
    /// that it replaces, and a new host is trusted.
    pub fn invite(
        &mut self,
        id: HostId,
        trust: impl Into<Option<Trust>>,
        life: Duration,
    ) -> Result<Token, Error> {
        let token = Token::generate(self.key())?;
        let fingerprint = token.key()?.public_key().fingerprint();
        let expires = clock::now().saturating_add(clock::to_millis(life));

        self.transaction(|db| {
            let default_trust = match find_unrevoked(db, id)? {
                Some(host) => host.record.trust,
                None => Trust::Trusted,
            };
            let trust = trust.into().unwrap_or(default_trust);

            let cutoff = clock::now() - clock::to_millis(EXPIRED_TOKEN_RETENTION);
            tables::delete_tokens_expired_before(db, cutoff)?;
            tables::void_tokens_for(db, id)?;
            tables::insert_token(db, fingerprint, id, trust, expires)
        })?;
        Ok(token)
    }

    /// Withdraws a host's keys and tokens for good. Doing so again changes nothing.
    pub fn revoke(&mut self, id: HostId) -> Result<(), Error> {
        let seal = Seal::new(self.identity().signer(), &revocation_statement(id))?;

        self.transaction(|db| {
            if !tables::has_token_for(db, id)? && tables::find_host(db, id)?.is_none() {
                return Err(Error::UnknownHost(id));
            }
            save_revocation(db, id, seal, Cause::Revocation)?;
            Ok(())
        })
    }

    /// Repeats a revocation that this hub signed before its database was restored.
    pub(super) fn remind(&mut self, id: HostId, seal: Seal) -> Result<i64, Error> {
        if !seal.is_by(self.key(), &revocation_statement(id)) {
            return Err(Refusal::Unproven.into());
        }
        self.transaction(|db| save_revocation(db, id, seal, Cause::Reminder))
    }

    /// Spends the token that has the key `token_key`, for the machine that has proved `identity`.
    pub(super) fn join(
        &mut self,
        token_key: Fingerprint,
        identity: Fingerprint,
        proven: ProvenKeys,
    ) -> Result<Joined, Error> {
        self.transaction(|db| {
            // The token existed at login, so if it is gone it was deleted for having expired.
            let token = tables::find_token(db, token_key)?.ok_or(Refusal::Expired)?;
            let id = token.host;
            let before = find_unrevoked(db, id)?;

            // The machine that spent the token may ask again, since the reply can be lost.
            if token.state == TokenState::SpentBy(identity)
                && let Some(host) = &before
                && host.identity == Some(identity)
            {
                let revision = host.revision;
                return Ok(Joined { id, revision });
            }
            if token.state != TokenState::Unspent {
                return Err(Refusal::Spent.into());
            }
            if token.expires <= clock::now() {
                return Err(Refusal::Expired.into());
            }

            tables::spend_token(db, token_key, identity)?;
            claim(db, id, Claim::Key(identity))?;
            claim(db, id, Claim::Identity(identity))?;

            let record = Record {
                joined: join_time(before.as_ref()),
                ..Record::new(id, token.trust, proven.address, proven.keys)
            };
            let cause = match before {
                Some(_) => Cause::Replacement,
                None => Cause::Join,
            };
            let revision = save(db, before.as_ref(), Some(identity), record, cause)?;
            Ok(Joined { id, revision })
        })
    }

    /// Replaces the address and keys of the host that has proved `identity`. Returns the revision.
    pub(super) fn publish(
        &mut self,
        id: HostId,
        identity: Fingerprint,
        proven: ProvenKeys,
    ) -> Result<i64, Error> {
        self.transaction(|db| {
            // The host may have been revoked or replaced since this connection logged in.
            let before = find_unrevoked(db, id)?.ok_or(Refusal::Replaced)?;
            if before.identity != Some(identity) {
                return Err(Refusal::Replaced.into());
            }

            // A host chooses its address and keys, but never its own trust.
            let record = Record {
                joined: before.record.joined,
                ..Record::new(id, before.record.trust, proven.address, proven.keys)
            };
            if record == before.record {
                return Ok(before.revision);
            }

            let cause = if record.keys == before.record.keys {
                Cause::Move
            } else {
                Cause::Rotation
            };
            save(db, Some(&before), Some(identity), record, cause)
        })
    }
}

/// Finds a host, and refuses to go on if it is revoked.
fn find_unrevoked(db: &mut dyn Connection, id: HostId) -> Result<Option<HostRow>, Error> {
    match tables::find_host(db, id)? {
        Some(host) if host.record.revoked.is_some() => Err(Refusal::Revoked.into()),
        host => Ok(host),
    }
}

/// The time to record for a join: now, but always later than that of the `replaced` host.
///
/// Peers order the machines of one id by this time, so it must rise even if the clock goes back.
fn join_time(replaced: Option<&HostRow>) -> i64 {
    let earliest = replaced.map_or(0, |host| host.record.joined + 1);
    clock::now().max(earliest)
}

/// Replaces a host's record with one that has no keys and no address. Returns the revision.
fn save_revocation(
    db: &mut dyn Connection,
    id: HostId,
    seal: Seal,
    cause: Cause,
) -> Result<i64, Error> {
    let before = tables::find_host(db, id)?;
    if let Some(host) = &before
        && host.record.revoked.is_some()
    {
        return Ok(host.revision);
    }

    // It will acknowledge nothing more, so no rotation should wait for it.
    presence::mark_stopped(db, id)?;

    // The identity is kept, so that the host can still log in and learn that it is revoked.
    let identity = before.as_ref().and_then(|host| host.identity);
    let record = Record {
        revoked: Some(seal),
        ..Record::new(id, Trust::Untrusted, None, Keys::default())
    };
    save(db, before.as_ref(), identity, record, cause)
}

/// Claims a record's address and keys, and puts it at the end of the feed. Returns the revision.
fn save(
    db: &mut dyn Connection,
    before: Option<&HostRow>,
    identity: Option<Fingerprint>,
    record: Record,
    cause: Cause,
) -> Result<i64, Error> {
    let id = record.id;
    let old_record = before.map(|host| &host.record);

    if let Some(old_address) = old_record.and_then(|old| old.address.as_ref()) {
        tables::release_address(db, old_address)?;
    }
    if let Some(address) = &record.address {
        claim(db, id, Claim::Address(address))?;
    }
    for key in record.keys.fingerprints() {
        claim(db, id, Claim::Key(key))?;
    }

    let revision = history::append(db, old_record, &record, cause)?;
    let host = HostRow {
        revision,
        identity,
        record,
    };
    tables::put_host(db, &host)?;
    db.notify_change()?;
    Ok(revision)
}

/// Refuses to go on if `claim` belongs to a host other than `id`.
fn claim(db: &mut dyn Connection, id: HostId, claim: Claim<'_>) -> Result<(), Error> {
    if tables::try_claim(db, id, claim)? {
        return Ok(());
    }

    Err(Error::Refused(match claim {
        Claim::Address(_) => Refusal::AddressTaken,
        Claim::Key(_) | Claim::Identity(_) => Refusal::KeyTaken,
    }))
}

/// The bytes that the hub signs to revoke a host.
fn revocation_statement(id: HostId) -> Vec<u8> {
    format!("keymat-fleet-revoke-v1\0{id}").into_bytes()
}

/// How long an expired token is kept, so that its holder hears "expired" and not "unknown".
const EXPIRED_TOKEN_RETENTION: Duration = Duration::from_secs(7 * 24 * 3600);
