//! The question that a server asks: who wants to log in, from where, and under which rules.

use std::fmt;
use std::net::IpAddr;
use std::path::Path;
use std::str::FromStr;
use std::time::SystemTime;

use keymat::{Credential, RevocationList};

use crate::Zone;

/// Which lines can admit anyone. A revocation applies under every policy.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Policy {
    /// Only plain keys on lines without options, so there is nothing for a server to enforce.
    #[default]
    Strict,
    /// Options and certificates count as in sshd. The server must enforce the grant's terms.
    OpenSsh,
}

/// Parses `strict` or `openssh`, in any case.
impl FromStr for Policy {
    type Err = PolicyError;

    fn from_str(name: &str) -> Result<Self, PolicyError> {
        match name.to_ascii_lowercase().as_str() {
            "strict" => Ok(Self::Strict),
            "openssh" => Ok(Self::OpenSsh),
            _ => Err(PolicyError),
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Strict => "strict",
            Self::OpenSsh => "openssh",
        })
    }
}

/// The text is not the name of a [`Policy`].
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[error("expected the policy strict or openssh")]
#[non_exhaustive]
pub struct PolicyError;

/// An attempt to log in.
///
/// A condition fails if the request lacks what it tests. For example, a line with `from=` admits
/// nobody unless [`Request::from`] was called, and later lines are then not consulted.
#[derive(Clone, Debug)]
#[must_use]
pub struct Request<'a> {
    pub(crate) credential: &'a Credential,
    pub(crate) policy: Policy,
    pub(crate) now: SystemTime,
    /// Without a zone, the system's is looked up when a line needs it.
    pub(crate) zone: Option<Zone>,
    pub(crate) source: Option<IpAddr>,
    pub(crate) user: Option<&'a str>,
    pub(crate) revocations: Option<NamedList<'a>>,
}

impl<'a> Request<'a> {
    /// A request by a client that presents `credential` at `now`.
    ///
    /// The caller must check that the client holds the private key.
    pub fn new(credential: &'a Credential, policy: Policy, now: SystemTime) -> Self {
        Self {
            credential,
            policy,
            now,
            zone: None,
            source: None,
            user: None,
            revocations: None,
        }
    }

    /// Sets the client's address, for `from=` and a certificate's `source-address`.
    pub fn from(self, source: IpAddr) -> Self {
        // A dual-stack socket reports an IPv4 client as `::ffff:a.b.c.d`, which no IPv4 pattern
        // would match.
        Self {
            source: Some(source.to_canonical()),
            ..self
        }
    }

    /// Sets the login name, which a certificate must list unless its line has `principals=`.
    pub fn user(self, name: &'a str) -> Self {
        Self {
            user: Some(name),
            ..self
        }
    }

    /// Sets the time zone of an `expiry-time` without `Z`.
    ///
    /// The default is [`Zone::system`], as in sshd.
    pub fn zone(self, zone: Zone) -> Self {
        Self {
            zone: Some(zone),
            ..self
        }
    }

    /// Sets a revocation list, like sshd's `RevokedKeys`. A decision gives `name` as its path.
    pub fn revocations(self, list: &'a RevocationList, name: &'a Path) -> Self {
        Self {
            revocations: Some(NamedList { list, name }),
            ..self
        }
    }
}

/// A revocation list, with the path by which a decision refers to it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NamedList<'a> {
    pub(crate) list: &'a RevocationList,
    pub(crate) name: &'a Path,
}
