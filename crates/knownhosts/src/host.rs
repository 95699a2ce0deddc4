use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use keymat::pattern::is_loose_address;
use safefs::Printable;

/// A server as the user named it: a lowercase name or a canonical address, and a port.
///
/// It can hold nothing that a known_hosts file would read as a pattern or a new line.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Host {
    name: String,
    port: u16,
}

/// Why text does not name a host.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum HostError {
    /// The name is empty, or longer than DNS allows.
    #[error("a host name has 1 to 255 bytes")]
    Length,
    /// The name holds this character.
    #[error("a host name cannot contain {0:?}")]
    Character(char),
    /// The name would be dialled as an address, but found under no line for that address.
    #[error("write an IPv4 address as four decimal numbers")]
    Address,
    /// The port is not a number from 1 to 65535. Holds a printable excerpt.
    #[error("\"{0}\" is not a port from 1 to 65535")]
    Port(String),
}

impl Host {
    /// The port that known_hosts leaves unwritten.
    pub const DEFAULT_PORT: u16 = 22;

    /// Names a host on a port. An IPv6 address goes without brackets.
    pub fn new(name: &str, port: u16) -> Result<Self, HostError> {
        if !(1..=255).contains(&name.len()) {
            return Err(HostError::Length);
        }
        if port == 0 {
            return Err(HostError::Port("0".into()));
        }
        let is_ipv6 = name
            .split('%')
            .next()
            .is_some_and(|ip| ip.parse::<Ipv6Addr>().is_ok());
        check_characters(name, if is_ipv6 { ",*?![]" } else { ",*?![]:" })?;
        let name = match name.parse::<IpAddr>() {
            Ok(address) => address.to_string(),
            Err(_) if is_loose_address(name.as_bytes()) => return Err(HostError::Address),
            Err(_) => name.to_ascii_lowercase(),
        };
        Ok(Self { name, port })
    }

    /// Parses `host`, `host:port`, `[host]:port` or a bare IPv6 address.
    ///
    /// `default_port` applies if the text gives none.
    pub fn parse(text: &str, default_port: u16) -> Result<Self, HostError> {
        let (name, port) = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((name, "")) => (name, None),
            Some((name, rest)) => (
                name,
                Some(rest.strip_prefix(':').ok_or(HostError::Character(']'))?),
            ),
            None => match text.split_once(':') {
                Some((name, port)) if !port.contains(':') => (name, Some(port)),
                _ => (text, None),
            },
        };
        let number = |port: &str| {
            port.parse()
                .map_err(|_| HostError::Port(Printable::excerpt(port.as_bytes())))
        };
        Self::new(name, port.map_or(Ok(default_port), number)?)
    }

    /// The name or address, without brackets or port.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }

    pub(crate) fn bracketed(&self) -> String {
        format!("[{}]:{}", self.name, self.port)
    }
}

/// Like [`Host::parse`], with port 22 as the default.
impl FromStr for Host {
    type Err = HostError;

    fn from_str(text: &str) -> Result<Self, HostError> {
        Self::parse(text, Self::DEFAULT_PORT)
    }
}

/// Writes the name as known_hosts does: bare on port 22, otherwise `[host]:port`.
impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Self::DEFAULT_PORT => f.write_str(&self.name),
            _ => f.write_str(&self.bracketed()),
        }
    }
}

/// A comma-separated list of host patterns, such as `*.example.org,!old.example.org`.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Patterns(String);

impl FromStr for Patterns {
    type Err = HostError;

    fn from_str(text: &str) -> Result<Self, HostError> {
        if text
            .split(',')
            .any(|pattern| !(1..=300).contains(&pattern.len()))
        {
            return Err(HostError::Length);
        }
        check_characters(text, "")?;
        Ok(Self(text.to_ascii_lowercase()))
    }
}

impl From<&Host> for Patterns {
    fn from(host: &Host) -> Self {
        Self(host.to_string())
    }
}

impl fmt::Display for Patterns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn check_characters(text: &str, also_refused: &str) -> Result<(), HostError> {
    let refused = |c: char| {
        let printable = c.is_ascii_graphic() || c.is_alphanumeric();
        !printable || "|#@\"'\\".contains(c) || also_refused.contains(c)
    };
    text.chars()
        .find(|&c| refused(c))
        .map_or(Ok(()), |c| Err(HostError::Character(c)))
}
