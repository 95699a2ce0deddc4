//! Lengths and points of time, as the command line, the store and the daemon write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::Error;

/// How long a key stays unlocked. It is written as a whole number and `h`, `m` or `s`.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Ttl(u32);

impl Ttl {
    /// The default: 30 minutes for a key of env `sudo`, and 9 hours for any other.
    pub fn default_for(sudo: bool) -> Self {
        Self(if sudo { 30 * MINUTE } else { 9 * HOUR })
    }
}

impl From<Ttl> for Duration {
    fn from(ttl: Ttl) -> Self {
        Self::from_secs(ttl.0.into())
    }
}

impl FromStr for Ttl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match parse_seconds(text) {
            Some(seconds) if seconds > 0 => Ok(Self(seconds)),
            _ => Err(Error::invalid_argument(
                "a duration is a positive number and h, m or s, such as 30m",
            )),
        }
    }
}

fn parse_seconds(text: &str) -> Option<u32> {
    let unit = match text.as_bytes().last()? {
        b'h' => HOUR,
        b'm' => MINUTE,
        b's' => 1,
        _ => return None,
    };

    // `parse` alone would also take a leading plus sign.
    let digits = &text[..text.len() - 1];
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }

    digits.parse::<u32>().ok()?.checked_mul(unit)
}

impl fmt::Display for Ttl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0;
        if seconds.is_multiple_of(HOUR) {
            write!(f, "{}h", seconds / HOUR)
        } else if seconds.is_multiple_of(MINUTE) {
            write!(f, "{}m", seconds / MINUTE)
        } else {
            write!(f, "{seconds}s")
        }
    }
}

/// A time on the wall clock. It is written as in RFC 3339, in UTC and with milliseconds.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Timestamp(jiff::Timestamp);

impl Timestamp {
    /// The current time.
    pub fn now() -> Self {
        Self(jiff::Timestamp::now())
    }

    /// The time `duration` later, or the latest that can be represented.
    #[must_use]
    pub fn after(self, duration: impl Into<Duration>) -> Self {
        let later = self.0.checked_add(duration.into());
        Self(later.unwrap_or(jiff::Timestamp::MAX))
    }

    /// How long after `earlier` this is, or zero if it is not after it.
    pub fn since(self, earlier: Self) -> Duration {
        let signed = self.0.duration_since(earlier.0);
        signed.try_into().unwrap_or(Duration::ZERO)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", self.0)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Reads the written form, or a number of milliseconds since 1970.
impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // jiff's own errors are dropped because they quote the input, which may hold a secret.
        let parsed = match Value::deserialize(deserializer)? {
            Value::String(text) => text.parse().ok(),
            other => other
                .as_i64()
                .and_then(|count| jiff::Timestamp::from_millisecond(count).ok()),
        };

        match parsed {
            Some(timestamp) => Ok(Self(timestamp)),
            None => Err(serde::de::Error::custom("expected a time")),
        }
    }
}

const MINUTE: u32 = 60;
const HOUR: u32 = 60 * MINUTE;
