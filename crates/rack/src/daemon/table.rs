use std::collections::HashMap;
use std::time::Duration;

use super::protocol::{
    Command, Got, Held, Listed, Payload, Relocked, Reply, Request, Unlocked, read_message,
};
use crate::log::Action;
use crate::{Grant, Secret, Timestamp, Ttl};

/// Both clocks. A key expires when either says so, whether the machine slept or its time was set back.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// The wall clock.
    pub wall: Timestamp,
    /// The time since boot, with sleep included where the system counts it.
    pub boot: Duration,
}

impl Clock {
    /// The present.
    pub fn now() -> Self {
        #[cfg(target_os = "linux")]
        let id = rustix::time::ClockId::Boottime;
        #[cfg(not(target_os = "linux"))]
        let id = rustix::time::ClockId::Monotonic;
        Self {
            wall: Timestamp::now(),
            boot: rustix::time::clock_gettime(id)
                .try_into()
                .unwrap_or_default(),
        }
    }
}

/// The daemon without its socket: the unlocked keys, and the answer to each request.
#[derive(Debug, Default)]
pub struct Table {
    home_hash: String,
    keys: HashMap<String, Slot>,
    count: u64,
}

#[derive(Debug)]
struct Slot {
    grant: Grant,
    deadline: Duration,
    order: u64,
}

impl Slot {
    fn left(&self, now: Clock) -> Duration {
        let by_wall = self
            .grant
            .expires_at
            .map_or(Duration::ZERO, |end| end.since(now.wall));
        by_wall.min(self.deadline.saturating_sub(now.boot))
    }
}

impl Table {
    pub(super) fn for_home(home_hash: String) -> Self {
        Self {
            home_hash,
            ..Self::default()
        }
    }

    /// Answers the first request in `input`, and says what that did to which keys.
    pub fn answer(&mut self, input: &[u8], now: Clock) -> (Secret, Option<(Action, Vec<String>)>) {
        match read_message(input)
            .ok()
            .and_then(|message| serde_json::from_slice(message.expose()).ok())
        {
            Some(request) => self.obey(request, now),
            None => (Reply::failure("the request is malformed"), None),
        }
    }

    /// Wipes what has expired, and says how long it is until the next key does.
    pub fn sweep(&mut self, now: Clock) -> Option<Duration> {
        self.keys.retain(|_, slot| !slot.left(now).is_zero());
        self.keys.values().map(|slot| slot.left(now)).min()
    }

    fn obey(&mut self, request: Request, now: Clock) -> (Secret, Option<(Action, Vec<String>)>) {
        let Payload {
            keys,
            slugs,
            org,
            env,
        } = request.payload.unwrap_or_default();
        match (request.command, keys, slugs) {
            (Command::Unlock, Some(keys), _)
                if keys.iter().all(|grant| grant.secret().is_some()) =>
            {
                let unlocked: Vec<_> = keys
                    .into_iter()
                    .map(|grant| self.insert(grant, now))
                    .collect();
                (
                    Reply::success(Unlocked {
                        unlocked: unlocked.clone(),
                    }),
                    Some((Action::Unlock, unlocked)),
                )
            }
            (Command::Get, _, Some(slugs)) => {
                let mut asked = std::collections::HashSet::new();
                let found = slugs
                    .iter()
                    .filter(|slug| asked.insert(*slug))
                    .filter_map(|slug| self.keys.get(slug));
                let fits = |grant: &&Grant| {
                    org.as_ref()
                        .is_none_or(|org| *org == grant.org || grant.org == "@all")
                        && env
                            .as_ref()
                            .is_none_or(|env| *env == grant.env || grant.env == "all")
                };
                let live = found
                    .filter(|slot| !slot.left(now).is_zero())
                    .map(|slot| &slot.grant);
                let keys: Vec<_> = live.filter(fits).cloned().collect();
                let read = keys.iter().map(|grant| grant.slug.clone()).collect();
                (Reply::success(Got { keys }), Some((Action::Read, read)))
            }
            (Command::Relock, _, slugs) => {
                self.sweep(now);
                let in_env = |slot: &&Slot| env.as_ref().is_none_or(|env| *env == slot.grant.env);
                let all = || {
                    self.ordered()
                        .into_iter()
                        .filter(in_env)
                        .map(|slot| slot.grant.slug.clone())
                        .collect()
                };
                let mut relocked: Vec<String> = slugs.unwrap_or_else(all);
                relocked.retain(|slug| self.keys.remove(slug).is_some());
                (
                    Reply::success(Relocked {
                        relocked: relocked.clone(),
                    }),
                    Some((Action::Relock, relocked)),
                )
            }
            (Command::Status, ..) => {
                self.sweep(now);
                let held = self.ordered().into_iter().map(|slot| {
                    let Grant {
                        slug,
                        env,
                        org,
                        expires_at,
                        ..
                    } = slot.grant.clone();
                    Held {
                        slug,
                        env,
                        org,
                        expires_at,
                        ttl_left_ms: slot.left(now).as_millis().try_into().ok(),
                    }
                });
                (
                    Reply::success(Listed {
                        home_hash: self.home_hash.clone(),
                        keys: held.collect(),
                    }),
                    None,
                )
            }
            (Command::Unknown, ..) => (
                Reply::failure("unknown command; this daemon may be older than its client"),
                None,
            ),
            _ => (Reply::failure("the payload is incomplete"), None),
        }
    }

    fn insert(&mut self, mut grant: Grant, now: Clock) -> String {
        let mut parts = grant.slug.split('.');
        for field in [&mut grant.org, &mut grant.env] {
            let part = parts.next().unwrap_or_default();
            if field.is_empty() {
                *field = part.into();
            }
        }
        let end = *grant
            .expires_at
            .get_or_insert(now.wall.after(Ttl::default_for(grant.env == "sudo")));
        let slug = grant.slug.clone();
        self.count += 1;
        self.keys.insert(
            slug.clone(),
            Slot {
                grant,
                deadline: now.boot + end.since(now.wall),
                order: self.count,
            },
        );
        slug
    }

    fn ordered(&self) -> Vec<&Slot> {
        let mut slots: Vec<_> = self.keys.values().collect();
        slots.sort_by_key(|slot| slot.order);
        slots
    }
}
