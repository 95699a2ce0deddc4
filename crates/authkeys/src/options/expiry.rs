//! The value of `expiry-time`, and the time zone in which it is read.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use keymat::cert::Timestamp;

/// The time zone in which an `expiry-time` without `Z` is read.
#[derive(Clone, Debug)]
pub struct Zone(TimeZone);

impl Zone {
    /// Coordinated Universal Time.
    pub const UTC: Self = Self(TimeZone::UTC);

    /// The zone that sshd would use, from `TZ` or `/etc/localtime`, or UTC if neither gives one.
    pub fn system() -> Self {
        TimeZone::try_system().map_or(Self::UTC, Self)
    }

    /// The zone this many seconds east of Greenwich, or `None` if that is 26 hours or more.
    pub fn fixed(seconds_east: i32) -> Option<Self> {
        let offset = Offset::from_seconds(seconds_east).ok()?;
        Some(Self(TimeZone::fixed(offset)))
    }
}

/// The value of `expiry-time`: `YYYYMMDD[HHMM[SS]]`, then `Z` or `UTC` unless it is local time.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) struct Expiry {
    time: DateTime,
    is_utc: bool,
}

impl Expiry {
    /// Follows `parse_absolute_time` in OpenSSH's misc.c.
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let digit_count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, suffix) = text.split_at(digit_count);

        let is_utc = suffix.eq_ignore_ascii_case(b"Z") || suffix.eq_ignore_ascii_case(b"UTC");
        if !is_utc && !suffix.is_empty() {
            return None;
        }

        let time = parse_date_time(digits)?;
        Some(Self { time, is_utc })
    }

    /// The last second at which the line still admits anyone.
    pub(super) fn resolve(self, local: &Zone) -> Timestamp {
        let zone = if self.is_utc {
            &TimeZone::UTC
        } else {
            &local.0
        };

        // Where a change of the clocks makes the time ambiguous, the earlier reading is the safer.
        let Ok(time) = zone.to_ambiguous_timestamp(self.time).earlier() else {
            // Only the last days of the year 9999 are out of range.
            return Timestamp::FOREVER;
        };

        // East of Greenwich, the first hours of 1970 come before the epoch.
        Timestamp(u64::try_from(time.as_second()).unwrap_or(0))
    }
}

/// Parses `YYYYMMDD[HHMM[SS]]` from text that holds only digits.
fn parse_date_time(digits: &[u8]) -> Option<DateTime> {
    if !matches!(digits.len(), 8 | 12 | 14) {
        return None;
    }

    // Each field has two digits, and one that is left out is zero.
    let mut fields = [0; 7];
    let (pairs, _) = digits.as_chunks();
    for (field, [tens, ones]) in fields.iter_mut().zip(pairs) {
        *field = ((tens - b'0') * 10 + (ones - b'0')).cast_signed();
    }
    let [century, year_in_century, month, day, hour, minute, second] = fields;
    let year = i16::from(century) * 100 + i16::from(year_in_century);

    // strptime(3) takes any day up to 31 and any second up to 61.
    if year < 1970 || !(1..=31).contains(&day) || second > 61 {
        return None;
    }

    // mktime(3) then lets 30 February run on into March, so these two fields are added on and
    // not checked against the calendar. A bad month, hour or minute makes the value invalid.
    let start = DateTime::new(year, month, 1, hour, minute, 0, 0).ok()?;
    let days = SignedDuration::from_hours(24 * i64::from(day - 1));
    let seconds = SignedDuration::from_secs(i64::from(second));
    Some(start.saturating_add(days + seconds))
}
