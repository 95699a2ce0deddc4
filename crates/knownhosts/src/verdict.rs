//! The answers that a lookup gives on a server's key.

use std::fmt;

use keymat::MIN_RSA_BITS;
use safefs::Location;

/// What the files say about a server's key, with the line that decided it.
#[derive(Clone, Debug, Eq, PartialEq)]
#[must_use]
pub enum Verdict {
    /// The key is recorded for this host, or is certified by a CA that is.
    ///
    /// It may still be too weak to prove anything. [`Matches::verify`](crate::Matches::verify)
    /// checks that too.
    Known(Location),
    /// No key is recorded for this host.
    Unknown,
    /// The host is recorded, but only with other keys.
    Changed(Location),
    /// The key or its CA is marked `@revoked`, which outranks any match.
    Revoked(Location),
}

impl Verdict {
    /// The verdict in one word: `known`, `unknown`, `changed` or `revoked`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Known(_) => "known",
            Self::Unknown => "unknown",
            Self::Changed(_) => "changed",
            Self::Revoked(_) => "revoked",
        }
    }

    /// The line that decided, unless the key is unknown.
    pub fn location(&self) -> Option<&Location> {
        match self {
            Self::Known(location) | Self::Changed(location) | Self::Revoked(location) => {
                Some(location)
            }
            Self::Unknown => None,
        }
    }
}

/// Writes the verdict and its line, as in `changed (known_hosts:3)`.
impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.location() {
            Some(location) => write!(f, "{} ({location})", self.name()),
            None => f.write_str(self.name()),
        }
    }
}

/// Why a client must not go on with a server.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// No key is recorded for the host. Only this refusal may be overruled by asking the user.
    #[error("the host is not in any known_hosts file")]
    Unknown,
    /// This line has another key for the host.
    #[error("the host key has changed: {0} has another. Someone may be impersonating the host")]
    Changed(Location),
    /// This line revokes the key or its CA.
    #[error("the host key is revoked at {0}")]
    Revoked(Location),
    /// The key is RSA with this many bits, too few to prove who holds it.
    #[error("the host's RSA key is too weak: it has {0} bits, and needs {MIN_RSA_BITS}")]
    Weak(usize),
}
