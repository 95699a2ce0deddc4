//! The daemon's logic: the keys that it holds, when they expire, and its answer to each request.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use super::protocol::{
    Command, GetReply, Held, Payload, RelockReply, Request, StatusReply, UnlockReply, failure,
    read_message, success,
};
use crate::log::Action;
use crate::names::ALL_ORGS;
use crate::{Env, Grant, Secret, Timestamp, Ttl};

/// The unlocked keys. It does no I/O, and is told the time, so it can be tested without waiting.
#[derive(Debug, Default)]
pub struct Table {
    home_hash: String,
    slots: HashMap<String, Slot>,
    next_sequence: u64,
}

/// An encoded reply, and what the request did to which keys.
type Answer = (Secret, Option<(Action, Vec<String>)>);

impl Table {
    pub(super) fn for_home(home_hash: String) -> Self {
        Self {
            home_hash,
            ..Self::default()
        }
    }

    /// Answers the first request in `input`.
    ///
    /// Returns the reply and, for the log, what the request did to which keys.
    pub fn answer(&mut self, input: &[u8], now: Clock) -> (Secret, Option<(Action, Vec<String>)>) {
        // The errors are dropped because serde's may quote a value.
        if let Ok(message) = read_message(input)
            && let Ok(request) = serde_json::from_slice(message.expose())
        {
            self.dispatch(request, now)
        } else {
            refuse("the request is malformed")
        }
    }

    /// Wipes the keys that have expired, and returns how long it is until the next one does.
    pub fn sweep(&mut self, now: Clock) -> Option<Duration> {
        self.slots.retain(|_, slot| !slot.has_expired(now));
        self.slots.values().map(|slot| slot.time_left(now)).min()
    }

    fn dispatch(&mut self, request: Request, now: Clock) -> Answer {
        let payload = request.payload.unwrap_or_default();
        match request.command {
            Command::Unlock => self.unlock(payload, now),
            Command::Get => self.get(payload, now),
            Command::Relock => self.relock(payload, now),
            Command::Status => self.status(now),
            Command::Unknown => refuse("unknown command; this daemon may be older than its client"),
        }
    }

    fn unlock(&mut self, payload: Payload, now: Clock) -> Answer {
        let Some(grants) = payload.keys else {
            return refuse(INCOMPLETE);
        };
        if grants.iter().any(|grant| grant.secret().is_none()) {
            return refuse(INCOMPLETE);
        }

        let mut unlocked = Vec::new();
        for grant in grants {
            unlocked.push(grant.slug.clone());
            self.insert(grant, now);
        }

        let reply = UnlockReply { unlocked };
        (success(&reply), Some((Action::Unlock, reply.unlocked)))
    }

    fn get(&self, payload: Payload, now: Clock) -> Answer {
        let Some(slugs) = &payload.slugs else {
            return refuse(INCOMPLETE);
        };

        // A slug is answered once, so that repeating it cannot make the reply huge.
        let mut seen = HashSet::new();
        let mut keys = Vec::new();
        for slug in slugs {
            if seen.insert(slug)
                && let Some(slot) = self.slots.get(slug)
                && !slot.has_expired(now)
                && matches_filters(&slot.grant, &payload)
            {
                keys.push(slot.grant.clone());
            }
        }

        let read = keys.iter().map(|grant| grant.slug.clone()).collect();
        (success(GetReply { keys }), Some((Action::Read, read)))
    }

    fn relock(&mut self, payload: Payload, now: Clock) -> Answer {
        self.sweep(now);

        let slugs = match payload.slugs {
            Some(slugs) => slugs,
            None => self.slugs_in(payload.env.as_deref()),
        };

        let mut relocked = Vec::new();
        for slug in slugs {
            if self.slots.remove(&slug).is_some() {
                relocked.push(slug);
            }
        }

        let reply = RelockReply { relocked };
        (success(&reply), Some((Action::Relock, reply.relocked)))
    }

    fn status(&mut self, now: Clock) -> Answer {
        self.sweep(now);

        let slots = self.oldest_first();
        let reply = StatusReply {
            home_hash: self.home_hash.clone(),
            keys: slots.iter().map(|slot| slot.describe(now)).collect(),
        };
        (success(reply), None)
    }

    fn insert(&mut self, mut grant: Grant, now: Clock) {
        // Another client may leave out the org, the env or the expiry.
        let mut parts = grant.slug.split('.');
        let org = parts.next().unwrap_or("");
        let env = parts.next().unwrap_or("");
        if grant.org.is_empty() {
            grant.org = org.into();
        }
        if grant.env.is_empty() {
            grant.env = env.into();
        }
        let default_ttl = Ttl::default_for(grant.env == Env::Sudo.name());
        let expires_at = *grant.expires_at.get_or_insert(now.wall.after(default_ttl));

        let slot = Slot {
            boot_deadline: now.boot + expires_at.since(now.wall),
            sequence: self.next_sequence,
            grant,
        };
        self.next_sequence += 1;
        self.slots.insert(slot.grant.slug.clone(), slot);
    }

    /// The slugs of the keys in `env`, or of all keys.
    fn slugs_in(&self, env: Option<&str>) -> Vec<String> {
        self.oldest_first()
            .into_iter()
            .filter(|slot| env.is_none_or(|env| env == slot.grant.env))
            .map(|slot| slot.grant.slug.clone())
            .collect()
    }

    fn oldest_first(&self) -> Vec<&Slot> {
        let mut slots: Vec<_> = self.slots.values().collect();
        slots.sort_by_key(|slot| slot.sequence);
        slots
    }
}

/// Whether a key is of the org and the env that a request asks for. `@all` and `all` always are.
fn matches_filters(grant: &Grant, payload: &Payload) -> bool {
    let org_matches = match &payload.org {
        Some(org) => grant.org == *org || grant.org == ALL_ORGS,
        None => true,
    };
    let env_matches = match &payload.env {
        Some(env) => grant.env == *env || grant.env == Env::All.name(),
        None => true,
    };
    org_matches && env_matches
}

fn refuse(message: &str) -> Answer {
    (failure(message), None)
}

/// One unlocked key.
#[derive(Debug)]
struct Slot {
    grant: Grant,
    /// The grant's expiry as a time since boot.
    boot_deadline: Duration,
    /// Counts up in the order in which keys were unlocked.
    sequence: u64,
}

impl Slot {
    fn has_expired(&self, now: Clock) -> bool {
        self.time_left(now).is_zero()
    }

    fn time_left(&self, now: Clock) -> Duration {
        let by_wall_clock = match self.grant.expires_at {
            Some(expires_at) => expires_at.since(now.wall),
            None => Duration::ZERO,
        };
        let by_boot_clock = self.boot_deadline.saturating_sub(now.boot);
        by_wall_clock.min(by_boot_clock)
    }

    fn describe(&self, now: Clock) -> Held {
        Held {
            slug: self.grant.slug.clone(),
            env: self.grant.env.clone(),
            org: self.grant.org.clone(),
            expires_at: self.grant.expires_at,
            // No timestamp is so far off that this overflows.
            ttl_left_ms: self.time_left(now).as_millis().try_into().ok(),
        }
    }
}

/// The time by two clocks.
///
/// A key expires as soon as either says so. Neither suspending the machine nor setting its clock
/// back can then keep a key unlocked for longer.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The wall clock.
    pub wall: Timestamp,
    /// The time since boot. It includes time spent suspended, where the system counts that.
    pub boot: Duration,
}

impl Clock {
    /// The current time.
    pub fn now() -> Self {
        #[cfg(target_os = "linux")]
        let boot_clock = ClockId::Boottime;
        #[cfg(not(target_os = "linux"))]
        let boot_clock = ClockId::Monotonic;

        Self {
            wall: Timestamp::now(),
            // This fails only for a negative time, which these clocks never give.
            boot: clock_gettime(boot_clock).try_into().unwrap_or_default(),
        }
    }
}

const INCOMPLETE: &str = "the payload is incomplete";
