use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Error;

/// A length of time, written as a whole number and `h`, `m` or `s`.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Ttl(u32);

impl Ttl {
    /// How long a key stays unlocked by default: 30 minutes for sudo, otherwise 9 hours.
    pub fn default_for(sudo: bool) -> Self {
        Self(if sudo { 30 * 60 } else { 9 * 3600 })
    }
}

impl From<Ttl> for Duration {
    fn from(span: Ttl) -> Self {
        Self::from_secs(span.0.into())
    }
}

impl FromStr for Ttl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let seconds = [('h', 3600), ('m', 60), ('s', 1)]
            .into_iter()
            .find_map(|(unit, factor)| {
                let digits = text
                    .strip_suffix(unit)
                    .filter(|digits| digits.bytes().all(|b| b.is_ascii_digit()))?;
                digits
                    .parse::<u32>()
                    .ok()?
                    .checked_mul(factor)
                    .filter(|&seconds| seconds > 0)
            });
        seconds.map(Self).ok_or_else(|| {
            Error::request("a duration is a positive number and h, m or s, such as 30m")
        })
    }
}

impl fmt::Display for Ttl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            seconds if seconds.is_multiple_of(3600) => write!(f, "{}h", seconds / 3600),
            seconds if seconds.is_multiple_of(60) => write!(f, "{}m", seconds / 60),
            seconds => write!(f, "{seconds}s"),
        }
    }
}

/// A time on the wall clock, written in UTC with milliseconds.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Timestamp(jiff::Timestamp);

impl Timestamp {
    /// The present.
    pub fn now() -> Self {
        Self(jiff::Timestamp::now())
    }

    /// This much later.
    #[must_use]
    pub fn after(self, duration: impl Into<Duration>) -> Self {
        Self(
            self.0
                .checked_add(duration.into())
                .unwrap_or(jiff::Timestamp::MAX),
        )
    }

    /// How long after `earlier` this is, or zero.
    pub fn since(self, earlier: Self) -> Duration {
        self.0
            .duration_since(earlier.0)
            .try_into()
            .unwrap_or_default()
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

/// Reads the written form, or milliseconds since 1970.
impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let found = match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => text.parse().ok(),
            other => other
                .as_i64()
                .and_then(|count| jiff::Timestamp::from_millisecond(count).ok()),
        };
        found
            .map(Self)
            .ok_or_else(|| serde::de::Error::custom("expected a time"))
    }
}
