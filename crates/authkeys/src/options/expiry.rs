//! The value of `expiry-time`, and the time zone in which it is read.

use std::fmt;
use std::path::Path;

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Dst, Offset, TimeZone};
use keymat::cert::Timestamp;

use super::number::skip_space;

/// The time zone in which an `expiry-time` without `Z` is read.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Zone(Option<TimeZone>);

impl Zone {
    /// Coordinated Universal Time.
    pub const UTC: Self = Self(Some(TimeZone::UTC));

    /// The zone that sshd would use, from `TZ` or `/etc/localtime`, or UTC if neither is there.
    ///
    /// If the system has a zone that cannot be read, a line expires as soon as its time has come
    /// anywhere on Earth.
    pub fn system() -> Self {
        match TimeZone::try_system() {
            Ok(zone) => Self(Some(zone)),
            Err(_) if has_no_zone() => Self::UTC,
            Err(_) => Self(None),
        }
    }

    /// The zone this many seconds east of Greenwich, or `None` if that is 26 hours or more.
    pub fn fixed(seconds_east: i32) -> Option<Self> {
        let offset = Offset::from_seconds(seconds_east).ok()?;
        Some(Self(Some(TimeZone::fixed(offset))))
    }

    /// Every offset from UTC with which some sshd may read this local time.
    fn offsets_at(&self, time: DateTime) -> Vec<Offset> {
        let Some(zone) = &self.0 else {
            return vec![Offset::constant(14), Offset::constant(-12)];
        };

        // A change of the clocks can give a time two readings.
        let ambiguous = zone.to_ambiguous_timestamp(time);
        let mut offsets = match ambiguous.offset() {
            AmbiguousOffset::Unambiguous { offset } => vec![offset],
            AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } => {
                vec![before, after]
            }
        };

        // sshd 9.2 tells mktime(3) that the time is standard time, even in summer.
        if let Ok(later) = ambiguous.later()
            && zone.to_offset_info(later).dst() == Dst::Yes
            && let Some(standard) = zone.preceding(later).find(|change| change.dst() == Dst::No)
        {
            offsets.push(standard.offset());
        }
        offsets
    }
}

/// The same as [`Zone::system`].
impl Default for Zone {
    fn default() -> Self {
        Self::system()
    }
}

fn has_no_zone() -> bool {
    cfg!(unix) && std::env::var_os("TZ").is_none() && !Path::new("/etc/localtime").exists()
}

/// The value of `expiry-time`: `YYYYMMDD[HHMM[SS]]`, then `Z` or `UTC` unless it is local time.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(super) struct Expiry {
    time: DateTime,
    is_utc: bool,
}

impl Expiry {
    /// Follows `parse_absolute_time` in OpenSSH's misc.c.
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let text = text.to_ascii_uppercase();
        let in_utc = text.strip_suffix(b"Z").or(text.strip_suffix(b"UTC"));

        Some(Self {
            time: parse_date_time(in_utc.unwrap_or(&text))?,
            is_utc: in_utc.is_some(),
        })
    }

    /// The last second at which the line admits anyone, by each way of reading the time.
    pub(super) fn readings(self, local: &Zone) -> impl Iterator<Item = Timestamp> + use<> {
        let zone = if self.is_utc { &Zone::UTC } else { local };

        zone.offsets_at(self.time).into_iter().map(move |offset| {
            match offset.to_timestamp(self.time) {
                // East of Greenwich, the first hours of 1970 come before the epoch.
                Ok(time) => Timestamp(u64::try_from(time.as_second()).unwrap_or(0)),
                Err(_) => Timestamp::FOREVER,
            }
        })
    }
}

impl fmt::Display for Expiry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = if self.is_utc { "Z" } else { "" };
        write!(f, "{}{suffix}", self.time.strftime("%Y%m%d%H%M%S"))
    }
}

/// Parses `YYYYMMDD[HHMM[SS]]`.
fn parse_date_time(text: &[u8]) -> Option<DateTime> {
    if !matches!(text.len(), 8 | 12 | 14) {
        return None;
    }

    let (year, rest) = text.split_at(4);
    let year = parse_field(year)?;

    // Each later field has two characters, and one that is left out is zero.
    let mut fields = [0_i8; 5];
    for (field, pair) in fields.iter_mut().zip(rest.chunks(2)) {
        *field = parse_field(pair)?;
    }
    let [month, day, hour, minute, second] = fields;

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

/// strptime(3) lets white space stand for a leading zero, but takes no sign.
fn parse_field<T: std::str::FromStr>(field: &[u8]) -> Option<T> {
    let digits = skip_space(field);
    if !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    str::from_utf8(digits).ok()?.parse().ok()
}
