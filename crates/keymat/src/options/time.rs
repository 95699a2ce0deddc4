//! Times as OpenSSH's options write them.

use std::fmt;

use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::Zone;
use crate::cert::Timestamp;

/// `YYYYMMDD[HHMM[SS]]`, and then `Z` or `UTC` unless it is local time.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct WrittenTime {
    time: DateTime,
    is_utc: bool,
}

impl WrittenTime {
    /// Parses the text as OpenSSH does, or returns `None` if it is no time. A date alone means
    /// the start of that day.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = text.to_ascii_uppercase();
        let in_utc = text.strip_suffix(b"Z").or(text.strip_suffix(b"UTC"));

        Some(Self {
            time: parse_date_time(in_utc.unwrap_or(&text))?,
            is_utc: in_utc.is_some(),
        })
    }

    /// The moments that OpenSSH may take this for, which are most often all the same.
    ///
    /// They differ where the clocks change, and in summer, when OpenSSH 9.2 reads a local time as
    /// standard time. Each position stands for one way of reading, so compare two times position
    /// by position.
    pub fn readings(self, local: &Zone) -> [Timestamp; 3] {
        let zone = if self.is_utc { &Zone::UTC } else { local };

        zone.offsets_at(self.time).map(|offset| {
            match offset.to_timestamp(self.time) {
                // East of Greenwich, the first hours of 1970 come before the epoch.
                Ok(time) => Timestamp(u64::try_from(time.as_second()).unwrap_or(0)),
                // Only the last days of the year 9999 are out of range.
                Err(_) => Timestamp::FOREVER,
            }
        })
    }
}

/// Writes the form with seconds.
impl fmt::Display for WrittenTime {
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
fn parse_field<T: std::str::FromStr>(mut field: &[u8]) -> Option<T> {
    while let [b' ' | b'\t'..=b'\r', rest @ ..] = field {
        field = rest;
    }

    if !field.iter().all(u8::is_ascii_digit) {
        return None;
    }
    str::from_utf8(field).ok()?.parse().ok()
}
