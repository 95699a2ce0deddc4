use std::net::IpAddr;
use std::path::Path;
use std::time::SystemTime;

use keymat::{Credential, RevocationList};

use crate::Zone;

/// Which lines can admit anyone. `@revoked` holds under both.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum Policy {
    /// Only plain keys on lines without options, so there is nothing for a server to enforce.
    #[default]
    Strict,
    /// Options and certificates count as in sshd. The server must enforce the grant's terms.
    OpenSsh,
}

/// Someone who asks to get in. A condition on anything left unsaid fails.
#[derive(Clone, Debug)]
#[must_use]
pub struct Request<'a> {
    pub(crate) credential: &'a Credential,
    pub(crate) policy: Policy,
    pub(crate) now: SystemTime,
    pub(crate) zone: Zone,
    pub(crate) source: Option<IpAddr>,
    pub(crate) user: Option<&'a str>,
    pub(crate) revocations: Option<(&'a RevocationList, &'a Path)>,
}

impl<'a> Request<'a> {
    /// `credential` is presented at `now`. Proving that the peer holds it is the caller's job.
    pub fn new(credential: &'a Credential, policy: Policy, now: SystemTime) -> Self {
        let zone = Zone::UTC;
        Self {
            credential,
            policy,
            now,
            zone,
            source: None,
            user: None,
            revocations: None,
        }
    }

    /// The client's address, for `from=` and a certificate's `source-address`.
    pub fn from(self, source: IpAddr) -> Self {
        Self {
            source: Some(source.to_canonical()),
            ..self
        }
    }

    /// The login name, which a certificate must list unless its line has `principals=`.
    pub fn user(self, name: &'a str) -> Self {
        Self {
            user: Some(name),
            ..self
        }
    }

    /// The zone of an `expiry-time` without `Z`. The default is UTC; sshd uses [`Zone::system`].
    pub fn zone(self, zone: Zone) -> Self {
        Self { zone, ..self }
    }

    /// A list like sshd's `RevokedKeys`. Decisions call it `name`.
    pub fn revocations(self, list: &'a RevocationList, name: &'a Path) -> Self {
        Self {
            revocations: Some((list, name)),
            ..self
        }
    }
}
