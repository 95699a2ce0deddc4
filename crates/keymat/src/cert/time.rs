//! Points in time, as certificates count them.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Whole seconds since 1970 in UTC, as in certificates and the `expiry-time` option.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The end of a certificate that never expires.
    pub const FOREVER: Self = Self(u64::MAX);

    /// The same time as a `SystemTime`, or `None` if that cannot hold it.
    pub fn to_system_time(self) -> Option<SystemTime> {
        UNIX_EPOCH.checked_add(Duration::from_secs(self.0))
    }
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

        let Date { year, month, day } = Date::after_epoch(self.0 / SECONDS_PER_DAY);
        let hour = self.0 % SECONDS_PER_DAY / 3600;
        let minute = self.0 % 3600 / 60;
        let second = self.0 % 60;

        write!(
            f,
            "{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}Z"
        )
    }
}

/// A day of the Gregorian calendar.
///
/// A certificate can hold any `u64`, and date libraries stop long before that.
struct Date {
    year: u64,
    month: u64,
    day: u64,
}

impl Date {
    fn after_epoch(days: u64) -> Self {
        // The calendar repeats every 400 years, so at most that many are left to count.
        let mut year = 1970 + days / DAYS_PER_CYCLE * YEARS_PER_CYCLE;
        let mut days = days % DAYS_PER_CYCLE;
        let mut month = 1;

        while days >= days_in_month(year, month) {
            days -= days_in_month(year, month);
            month += 1;
            if month > 12 {
                month = 1;
                year += 1;
            }
        }

        Self {
            year,
            month,
            day: days + 1,
        }
    }
}

fn days_in_month(year: u64, month: u64) -> u64 {
    let is_leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));

    match month {
        2 if is_leap => 29,
        2 => 28,
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

const SECONDS_PER_DAY: u64 = 24 * 60 * 60;
const YEARS_PER_CYCLE: u64 = 400;
/// Any 400 years have 97 leap days.
const DAYS_PER_CYCLE: u64 = YEARS_PER_CYCLE * 365 + 97;
