//! Whether a line's hosts field is about a given host.

use keymat::pattern::glob_ignoring_case;

use crate::hashed::{Hashed, Padded};
use crate::{Host, Marker, Record};

/// The two names under which a host may be recorded.
#[derive(Clone, Debug)]
pub(crate) struct Query {
    bare: String,
    bracketed: String,
    /// Both, ready for hashing.
    pub(crate) padded: [Padded; 2],
    default_port: bool,
}

/// The name by which a line matched. They are consulted in this order.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) enum Via {
    /// `host` on port 22, otherwise `[host]:port`.
    Canonical,
    /// `[host]:22`.
    ExplicitPort,
    /// `host`, though the port is not 22. It may be another server, so it never means Changed.
    Fallback,
}

impl Query {
    pub(crate) fn new(host: &Host) -> Self {
        let (bare, bracketed) = (host.name().to_owned(), host.bracketed());
        let padded = [&bare, &bracketed].map(|name| Padded::new(name.as_bytes()));
        Self {
            bare,
            bracketed,
            padded,
            default_port: host.port() == Host::DEFAULT_PORT,
        }
    }

    pub(crate) fn names(&self) -> [&[u8]; 2] {
        [self.bare.as_bytes(), self.bracketed.as_bytes()]
    }

    /// Whether `name` is a literal spelling of this very host and port.
    pub(crate) fn is_spelled(&self, name: &[u8]) -> bool {
        name.eq_ignore_ascii_case(self.bracketed.as_bytes())
            || (self.default_port && name.eq_ignore_ascii_case(self.bare.as_bytes()))
    }

    pub(crate) fn via(&self, record: &Record<'_>) -> Option<Via> {
        let [bare, bracketed] = if record.is_hashed() {
            Hashed::parse(record.hosts)?.matches(&self.padded)
        } else {
            self.match_patterns(record)
        };
        match (self.default_port, bare, bracketed) {
            (true, true, _) | (false, _, true) => Some(Via::Canonical),
            (true, false, true) => Some(Via::ExplicitPort),
            (false, true, false) => Some(Via::Fallback),
            (_, false, false) => None,
        }
    }

    fn match_patterns(&self, record: &Record<'_>) -> [bool; 2] {
        let revoking = || record.marker() == Ok(Some(Marker::Revoked));
        let (mut matched, mut negated) = ([false; 2], [false; 2]);
        for pattern in record.patterns() {
            let (found, pattern) = match pattern {
                [b'!', rest @ ..] => (&mut negated, rest),
                _ => (&mut matched, pattern),
            };
            found[0] |= glob_ignoring_case(pattern, self.bare.as_bytes());
            // ssh would not trust `[host]:*` on port 22, so there the port must be spelled out.
            found[1] |= glob_ignoring_case(pattern, self.bracketed.as_bytes())
                && (!self.default_port || pattern.ends_with(b"]:22") || revoking());
        }
        // `!host` excludes the host on every port, which OpenSSH overlooks. But where
        // OpenSSH would honour a revocation, so do we.
        if negated[0] && (self.default_port || !revoking()) {
            return [false; 2];
        }
        [matched[0] && !negated[0], matched[1] && !negated[1]]
    }
}
