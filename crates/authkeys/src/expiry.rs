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

    /// The zone that sshd would use, from `TZ` or `/etc/localtime`. UTC if neither gives one.
    pub fn system() -> Self {
        TimeZone::try_system().map_or(Self::UTC, Self)
    }

    /// A zone this many seconds east of Greenwich, if that is under 26 hours.
    pub fn fixed(seconds_east: i32) -> Option<Self> {
        Offset::from_seconds(seconds_east)
            .ok()
            .map(|offset| Self(TimeZone::fixed(offset)))
    }
}

/// The value of `expiry-time`: `YYYYMMDD[HHMM[SS]]`, then `Z` or `UTC` if it is not local.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Expiry {
    time: DateTime,
    utc: bool,
}

impl Expiry {
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let (digits, zone) = text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count());
        let utc = zone.eq_ignore_ascii_case(b"Z") || zone.eq_ignore_ascii_case(b"UTC");
        if !matches!(digits.len(), 8 | 12 | 14) || !(utc || zone.is_empty()) {
            return None;
        }
        let pair = |index: usize| match digits.get(index * 2..index * 2 + 2) {
            Some(&[tens, ones]) => ((tens - b'0') * 10 + (ones - b'0')).cast_signed(),
            _ => 0,
        };
        let year = i16::from(pair(0)) * 100 + i16::from(pair(1));
        let (day, second) = (pair(3), pair(6));
        if year < 1970 || !(1..=31).contains(&day) || second > 61 {
            return None;
        }
        // Like mktime, let 30 February run on into March.
        let overflow = SignedDuration::from_secs(i64::from(day - 1) * 86_400 + i64::from(second));
        let start = DateTime::new(year, pair(2), 1, pair(4), pair(5), 0, 0).ok()?;
        Some(Self {
            time: start.saturating_add(overflow),
            utc,
        })
    }

    /// The last second at which the line still admits anyone.
    pub(crate) fn resolve(self, local: &Zone) -> Timestamp {
        let zone = if self.utc { &TimeZone::UTC } else { &local.0 };
        // Only the last days of 9999 are out of range.
        zone.to_ambiguous_timestamp(self.time)
            .earlier()
            .map_or(Timestamp::FOREVER, |time| {
                Timestamp(time.as_second().try_into().unwrap_or(0))
            })
    }
}
