//! The time zone in which a time without `Z` is read.

use std::path::{Path, PathBuf};
use std::{env, fs};

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Dst, Offset, TimeZone};

/// The time zone in which a time without `Z` is read.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Zone(Option<TimeZone>);

impl Zone {
    /// Coordinated Universal Time.
    pub const UTC: Self = Self(Some(TimeZone::UTC));

    /// The zone that OpenSSH would use, from `TZ` or `/etc/localtime`, or UTC if neither is there.
    ///
    /// If the system has a zone that cannot be read, a time may be that of any place on Earth.
    pub fn system() -> Self {
        if let Some(zone) = read_system_file() {
            return Self(Some(zone));
        }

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

    /// The offsets from UTC with which some version of OpenSSH may read this local time.
    pub(super) fn offsets_at(&self, time: DateTime) -> [Offset; 3] {
        let Some(zone) = &self.0 else {
            return [EASTMOST, WESTMOST, WESTMOST];
        };

        // A change of the clocks can give a time two readings.
        let ambiguous = zone.to_ambiguous_timestamp(time);
        let (before, after) = match ambiguous.offset() {
            AmbiguousOffset::Unambiguous { offset } => (offset, offset),
            AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } => {
                (before, after)
            }
        };

        // OpenSSH 9.2 tells mktime(3) that the time is standard time, even in summer.
        if let Ok(later) = ambiguous.later()
            && zone.to_offset_info(later).dst() == Dst::Yes
            && let Some(standard) = zone.preceding(later).find(|change| change.dst() == Dst::No)
        {
            return [before, after, standard.offset()];
        }
        [before, after, after]
    }
}

/// The same as [`Zone::system`].
impl Default for Zone {
    fn default() -> Self {
        Self::system()
    }
}

/// Reads the system's zone straight from its file, in the usual cases.
///
/// jiff first lists every zone on the disk, which takes longer than checking a signature. Whatever
/// fails here is left to jiff.
fn read_system_file() -> Option<TimeZone> {
    if !cfg!(unix) || env::var_os("TZDIR").is_some() {
        return None;
    }

    let path = match env::var_os("TZ") {
        None => PathBuf::from(LOCALTIME),
        Some(name) if name == "UTC" => return Some(TimeZone::UTC),
        Some(name) if Path::new(&name).is_relative() => Path::new(ZONEINFO).join(name),
        Some(_) => return None,
    };
    if !path.is_file() {
        return None;
    }
    TimeZone::tzif("Local", &fs::read(path).ok()?).ok()
}

fn has_no_zone() -> bool {
    cfg!(unix) && env::var_os("TZ").is_none() && !Path::new(LOCALTIME).exists()
}

const LOCALTIME: &str = "/etc/localtime";
const ZONEINFO: &str = "/usr/share/zoneinfo";

const EASTMOST: Offset = Offset::constant(14);
const WESTMOST: Offset = Offset::constant(-12);
