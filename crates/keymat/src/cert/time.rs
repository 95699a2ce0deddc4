//! Points in time, as certificates count them.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use jiff::SignedDuration;
use jiff::civil::DateTime;

/// Whole seconds since 1970 in UTC, as in certificates and the `expiry-time` option.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The end of a certificate that never expires.
    pub const FOREVER: Self = Self(u64::MAX);
}

/// Rounds down to a whole second. A time before 1970 becomes 0.
impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(UNIX_EPOCH) {
            Ok(elapsed) => Self(elapsed.as_secs()),
            Err(_) => Self(0),
        }
    }
}

/// Writes RFC 3339 in UTC, or `forever`.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::FOREVER {
            return f.write_str("forever");
        }

        // A certificate can hold any `u64`, but jiff stops at the year 9999. The calendar repeats
        // every 400 years, so we find the date in the first cycle and add the others to its year.
        let cycles = self.0 / SECONDS_PER_CYCLE;
        let into_cycle = SignedDuration::from_secs((self.0 % SECONDS_PER_CYCLE).cast_signed());
        let time = EPOCH.saturating_add(into_cycle);
        let year = u64::from(time.year().unsigned_abs()) + cycles * YEARS_PER_CYCLE;

        write!(f, "{year}-{}", time.strftime("%m-%dT%H:%M:%SZ"))
    }
}

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

const YEARS_PER_CYCLE: u64 = 400;
/// Any 400 years of the Gregorian calendar have 97 leap days.
const SECONDS_PER_CYCLE: u64 = (YEARS_PER_CYCLE * 365 + 97) * 24 * 60 * 60;
