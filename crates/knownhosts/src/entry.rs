//! One line that a lookup matched, and how much it counts.

use keymat::KeyLine;
use safefs::Location;

use crate::Marker;
use crate::query::NameForm;

/// A line that is about the host that was looked up.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Entry {
    pub(crate) location: Location,
    pub(crate) line: Box<[u8]>,
    pub(crate) form: NameForm,
    pub(crate) marker: Option<Marker>,
    pub(crate) key: Option<KeyLine>,
    /// Whether `key` is `None` although the line has a whole key, which OpenSSH may read.
    pub(crate) has_obsolete_key: bool,
    pub(crate) is_seen_by_openssh: bool,
    pub(crate) may_vouch: bool,
}

impl Entry {
    /// The file and the line's number.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The line as written, without its ending.
    pub fn line(&self) -> &[u8] {
        &self.line
    }

    /// The marker, if there is one.
    pub fn marker(&self) -> Option<Marker> {
        self.marker
    }

    /// The key and its comment, or `None` if the key is damaged or obsolete.
    pub fn key(&self) -> Option<&KeyLine> {
        self.key.as_ref()
    }

    /// Whether the line names the host without a port, although the port is not 22.
    pub fn is_fallback(&self) -> bool {
        self.form == NameForm::Fallback
    }

    /// Whether the line says `[host]:22`, which OpenSSH never looks for.
    pub fn is_explicit_default_port(&self) -> bool {
        self.form == NameForm::ExplicitPort
    }

    /// Whether OpenSSH finds this line when it looks for the host.
    ///
    /// It does not if the line is behind a byte-order mark, is UTF-16, or says `[host]:22`.
    pub fn is_seen_by_openssh(&self) -> bool {
        self.is_seen_by_openssh
    }

    /// Whether the line can make a key known. Any line can count against a key.
    pub fn may_vouch(&self) -> bool {
        self.may_vouch
    }
}
