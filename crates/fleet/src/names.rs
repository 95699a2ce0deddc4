//! The two names of a host. Neither can be mistaken for the other, or for a pattern or a path.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use knownhosts::{Host, HostError};
use uuid::Uuid;

use crate::text::serde_as_text;

/// A host's UUID. It parses with or without `project-host-` in front.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct HostId(Uuid);

/// Where peers reach a host's SSH server. `Display` writes it as known_hosts does.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Address(Host);

/// Why text is not a name.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// It is not a UUID.
    #[error("a host id is a UUID, such as 3f2b8c1e-7d4a-4e69-9b05-a1c2d3e4f5a6")]
    Id,
    /// It is not `HOST:PORT`.
    #[error(transparent)]
    Host(#[from] HostError),
    /// It could be read as something else, or it is a second spelling of another address.
    #[error("an address is an IP address, or a DNS name with no final dot that is not a host id")]
    Ambiguous,
}

impl HostId {
    /// A new one.
    pub fn random() -> Self {
        Self(Uuid::new_v4())
    }

    /// The name under which this host logs in to its peers: `project-host-ID`.
    pub fn user(self) -> String {
        format!("{PREFIX}{self}")
    }
}

impl FromStr for HostId {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let text = text.strip_prefix(PREFIX).unwrap_or(text);
        let id = text
            .parse::<uuid::fmt::Hyphenated>()
            .map_err(|_| NameError::Id)?;
        Ok(Self(id.into_uuid()))
    }
}

impl fmt::Display for HostId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Address {
    /// The name and port.
    pub fn host(&self) -> &Host {
        &self.0
    }
}

impl FromStr for Address {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let host: Host = text.parse()?;
        let is_label = |label: &str| {
            label.starts_with(|c: char| c.is_ascii_alphanumeric())
                && label
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        match host.name().parse::<IpAddr>() {
            Ok(ip) => Ok(Self(Host::new(
                &ip.to_canonical().to_string(),
                host.port(),
            )?)),
            Err(_) if host.name().parse::<HostId>().is_ok() => Err(NameError::Ambiguous),
            Err(_) if host.name().split('.').all(is_label) => Ok(Self(host)),
            Err(_) => Err(NameError::Ambiguous),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(HostId);
serde_as_text!(Address);

const PREFIX: &str = "project-host-";
