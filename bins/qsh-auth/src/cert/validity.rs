//! The value of `--valid`: all that ssh-keygen's `-V` takes, and dates as people write them.

use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use keymat::cert::Timestamp;

use crate::duration;

/// When a certificate is to be valid.
#[derive(Clone, Copy)]
pub(super) enum Validity {
    Until(Time),
    Between(Time, Time),
}

impl Validity {
    pub(super) fn resolve(self, now: Timestamp) -> Range<Timestamp> {
        match self {
            Self::Between(start, end) => start.resolve(now)..end.resolve(now),
            Self::Until(end) => {
                let end = end.resolve(now);
                if end <= now {
                    // This range is empty, and is refused as such.
                    return now..end;
                }

                // As with ssh-keygen, the start is one to two minutes ago, for the sake of
                // servers whose clocks are behind.
                Timestamp(now.0.saturating_sub(59) / 60 * 60)..end
            }
        }
    }
}

impl FromStr for Validity {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let text = text.trim();
        if text.eq_ignore_ascii_case("forever") {
            return Ok(Self::Between(Time::ALWAYS, Time::FOREVER));
        }
        if let Some(end) = Time::parse(text) {
            return Ok(Self::Until(end));
        }

        // A length needs its unit, or a mistyped date would pass for a number of seconds.
        if text.ends_with(char::is_alphabetic)
            && let Ok(length) = duration::parse(text)
        {
            return Ok(Self::Until(Time::Ahead(length)));
        }

        // A time of day has colons of its own, so each colon is tried as the separator.
        text.match_indices("..")
            .chain(text.match_indices(':'))
            .find_map(|(position, separator)| {
                let start = Time::parse(&text[..position])?;
                let end = Time::parse(&text[position + separator.len()..])?;
                Some(Self::Between(start, end))
            })
            .ok_or(EXPECTED)
    }
}

/// The start or the end.
#[derive(Clone, Copy)]
pub(super) enum Time {
    At(Timestamp),
    Ago(Duration),
    Ahead(Duration),
}

impl Time {
    const ALWAYS: Self = Self::At(Timestamp(0));
    const FOREVER: Self = Self::At(Timestamp::FOREVER);

    /// Whatever is wrong with the text, the caller shows the forms that are understood.
    fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_uppercase();

        match text.as_bytes() {
            b"ALWAYS" => Some(Self::ALWAYS),
            b"FOREVER" => Some(Self::FOREVER),
            b"NOW" => Some(Self::Ahead(Duration::ZERO)),
            [b'+', ..] => duration::parse(&text[1..]).ok().map(Self::Ahead),
            [b'-', ..] => duration::parse(&text[1..]).ok().map(Self::Ago),
            [b'0', b'X', digits @ ..] if digits.iter().all(u8::is_ascii_hexdigit) => {
                let seconds = u64::from_str_radix(&text[2..], 16).ok()?;
                Some(Self::At(Timestamp(seconds)))
            }
            [_, _, _, _, b'-', ..] => parse_iso_date(&text).map(Self::at),
            _ => parse_compact_date(&text).map(Self::at),
        }
    }

    /// A certificate has no time before 1970.
    fn at(time: jiff::Timestamp) -> Self {
        Self::At(Timestamp(time.as_second().max(0).cast_unsigned()))
    }

    fn resolve(self, now: Timestamp) -> Timestamp {
        match self {
            Self::At(time) => time,
            Self::Ago(length) => Timestamp(now.0.saturating_sub(length.as_secs())),
            Self::Ahead(length) => Timestamp(now.0.saturating_add(length.as_secs())),
        }
    }
}

/// Parses `2027-01-31` or `2027-01-31T18:00`, in local time unless `Z` or an offset follows.
fn parse_iso_date(text: &str) -> Option<jiff::Timestamp> {
    // jiff would accept the name of a zone in brackets, and then ignore it.
    if text.contains('[') {
        return None;
    }
    if let Ok(time) = text.parse() {
        return Some(time);
    }

    let (local, zone) = split_zone(text);
    zone.to_timestamp(local.parse().ok()?).ok()
}

/// Parses `YYYYMMDD[HHMM[SS]]`, in local time unless `Z` follows.
fn parse_compact_date(text: &str) -> Option<jiff::Timestamp> {
    let (digits, zone) = split_zone(text);
    if !matches!(digits.len(), 8 | 12 | 14) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }

    let time = DateTime::strptime("%Y%m%d%H%M%S", format!("{digits:0<14}")).ok()?;
    zone.to_timestamp(time).ok()
}

fn split_zone(text: &str) -> (&str, TimeZone) {
    match text.strip_suffix('Z').or_else(|| text.strip_suffix("UTC")) {
        Some(rest) => (rest.trim_end(), TimeZone::UTC),
        None => (text, TimeZone::system()),
    }
}

const EXPECTED: &str = "expected a length such as 1h or 52w, a date of the calendar such as \
    2027-01-31, START:END such as -5m:+1h or 2027-01-01:2027-02-01, or forever";
