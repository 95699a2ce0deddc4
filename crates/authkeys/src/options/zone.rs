//! The time zone of an `expiry-time`.

use keymat::options;

/// The time zone in which an `expiry-time` without `Z` is read. The default is [`Self::system`].
// This wraps keymat's type instead of re-exporting it, because cargo-semver-checks cannot follow
// a released item into another crate, and so could no longer guard it.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Zone(pub(super) options::Zone);

impl Zone {
    /// Coordinated Universal Time.
    pub const UTC: Self = Self(options::Zone::UTC);

    /// The zone that sshd would use, from `TZ` or `/etc/localtime`, or UTC if neither is there.
    ///
    /// If the system has a zone that cannot be read, a time may be that of any place on Earth.
    pub fn system() -> Self {
        Self(options::Zone::system())
    }

    /// The zone this many seconds east of Greenwich, or `None` if that is 26 hours or more.
    pub fn fixed(seconds_east: i32) -> Option<Self> {
        options::Zone::fixed(seconds_east).map(Self)
    }
}

impl From<options::Zone> for Zone {
    fn from(zone: options::Zone) -> Self {
        Self(zone)
    }
}
