//! Host names, checked so that they are safe to write into a known_hosts file.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use keymat::pattern::is_loose_address;
use safefs::Printable;

/// A server as the user named it: a lowercase name or a canonical address, and a port.
///
/// The name holds nothing that a known_hosts file would read as a pattern or as a new line.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Host {
    name: String,
    port: u16,
}

impl Host {
    /// SSH's usual port, which known_hosts files leave unwritten.
    pub const DEFAULT_PORT: u16 = 22;

    /// Names a host on a port. Give an IPv6 address without brackets.
    pub fn new(name: &str, port: u16) -> Result<Self, HostError> {
        if !(1..=MAX_NAME_LEN).contains(&name.len()) {
            return Err(HostError::Length);
        }
        if port == 0 {
            return Err(HostError::Port("0".into()));
        }

        let allows_colons = is_ipv6(name);
        let forbidden = name.chars().find(|&c| {
            !is_pattern_character(c) || PATTERN_SYNTAX.contains(c) || (c == ':' && !allows_colons)
        });
        if let Some(character) = forbidden {
            return Err(HostError::Character(character));
        }

        let name = match canonical_address(name) {
            Some(address) => address,
            None if is_loose_address(name.as_bytes()) => return Err(HostError::Address),
            None => name.to_ascii_lowercase(),
        };
        Ok(Self { name, port })
    }

    /// Parses `host`, `host:port`, `[host]:port` or a bare IPv6 address.
    ///
    /// `default_port` applies if the text gives no port.
    pub fn parse(text: &str, default_port: u16) -> Result<Self, HostError> {
        let (name, port) = split_port(text)?;
        let port = match port {
            Some(port) => parse_port(port)?,
            None => default_port,
        };
        Self::new(name, port)
    }

    /// The name or address, without brackets or port.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// A host that was made up to match a pattern. Its name need not be one that can be dialled.
    pub(crate) fn example(name: String, port: u16) -> Self {
        Self { name, port }
    }

    /// The same name on port 22.
    pub(crate) fn on_default_port(&self) -> Self {
        Self {
            name: self.name.clone(),
            port: Self::DEFAULT_PORT,
        }
    }

    /// The host as `[name]:port`, even if the port is 22.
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

/// Writes the host as known_hosts does: the bare name on port 22, and otherwise `[name]:port`.
impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Self::DEFAULT_PORT => f.write_str(&self.name),
            _ => f.write_str(&self.bracketed()),
        }
    }
}

/// Why text is not a valid [`Host`] or list of [`Patterns`](crate::Patterns).
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum HostError {
    /// The name is empty, or longer than DNS allows.
    #[error("a host name or pattern has 1 to {MAX_NAME_LEN} bytes, not counting its port")]
    Length,
    /// The name holds this character, which is not allowed.
    #[error("a host name cannot contain {0:?}")]
    Character(char),
    /// The name is an unusual spelling of an IPv4 address, such as `127.1`.
    ///
    /// A connection would reach that address, but a lookup would miss the lines about it.
    #[error("write an IPv4 address as four decimal numbers")]
    Address,
    /// The port is not a number from 1 to 65535. Holds a printable excerpt of it.
    #[error("\"{0}\" is not a port from 1 to 65535")]
    Port(String),
}

/// Splits text into a name without brackets, and the port if there is one.
pub(crate) fn split_port(text: &str) -> Result<(&str, Option<&str>), HostError> {
    if let Some(after_bracket) = text.strip_prefix('[')
        && let Some((name, rest)) = after_bracket.split_once(']')
    {
        if rest.is_empty() {
            return Ok((name, None));
        }
        let port = rest.strip_prefix(':').ok_or(HostError::Character(']'))?;
        return Ok((name, Some(port)));
    }

    // Text with several colons can only be an IPv6 address.
    match text.split_once(':') {
        Some((name, port)) if !port.contains(':') => Ok((name, Some(port))),
        _ => Ok((text, None)),
    }
}

pub(crate) fn parse_port(text: &str) -> Result<u16, HostError> {
    text.parse()
        .map_err(|_| HostError::Port(Printable::excerpt(text.as_bytes())))
}

/// `name` as ssh spells it, if it is an address.
fn canonical_address(name: &str) -> Option<String> {
    let Some((address, zone)) = name.split_once('%') else {
        return Some(name.parse::<IpAddr>().ok()?.to_string());
    };

    let address: Ipv6Addr = address.parse().ok()?;
    Some(format!("{address}%{}", zone.to_ascii_lowercase()))
}

/// Whether `name` is an IPv6 address, with or without a zone such as `%eth0`.
fn is_ipv6(name: &str) -> bool {
    let address = name.split_once('%').map_or(name, |(address, _)| address);
    address.parse::<Ipv6Addr>().is_ok()
}

/// Whether a character can stand in a hosts field without changing how the line is read.
pub(crate) fn is_pattern_character(character: char) -> bool {
    let is_visible = character.is_ascii_graphic() || character.is_alphanumeric();
    is_visible && !LINE_SYNTAX.contains(character)
}

/// The characters that start a hash, a comment or a marker, and those that quote.
const LINE_SYNTAX: &str = "|#@\"'\\";

/// The characters that have a meaning in a list of patterns.
pub(crate) const PATTERN_SYNTAX: &str = ",*?![]";

pub(crate) const MAX_NAME_LEN: usize = 255;
