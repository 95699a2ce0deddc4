//! The two names of a host: its id and its address.
//!
//! Both end up in known_hosts lines and in lookups, so neither may be mistaken for the other, for a
//! pattern or for a path.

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

/// Why text is not a host's id or address.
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
    /// Generates a new id.
    pub fn random() -> Self {
        Self(Uuid::new_v4())
    }

    /// The name under which this host logs in to its peers: `project-host-ID`.
    pub fn user(self) -> String {
        format!("{USER_PREFIX}{self}")
    }
}

impl FromStr for HostId {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let text = text.strip_prefix(USER_PREFIX).unwrap_or(text);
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
    /// The address's name and port.
    pub fn host(&self) -> &Host {
        &self.0
    }
}

impl FromStr for Address {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let host: Host = text.parse()?;

        // The hub compares addresses as text, so each must have only one spelling.
        if let Ok(ip) = host.name().parse::<IpAddr>() {
            let canonical = ip.to_canonical().to_string();
            return Ok(Self(Host::new(&canonical, host.port())?));
        }

        // Otherwise a host could take another's id as its address, and be pinned under that name.
        if host.name().parse::<HostId>().is_ok() {
            return Err(NameError::Ambiguous);
        }

        if !host.name().split('.').all(is_dns_label) {
            return Err(NameError::Ambiguous);
        }
        Ok(Self(host))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(HostId);
serde_as_text!(Address);

fn is_dns_label(label: &str) -> bool {
    label.starts_with(|c: char| c.is_ascii_alphanumeric())
        && label
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

const USER_PREFIX: &str = "project-host-";
