//! The values of the options that limit forwarding: `permitopen`, `permitlisten` and `tunnel`.

use std::fmt;
use std::num::NonZero;

use safefs::Printable;

use super::OptionError;
use super::number::{PortError, parse_number, parse_port};

/// A host and port that `permitopen` or `permitlisten` allows.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub struct Endpoint {
    /// The host as written, without brackets. `*` means any host.
    pub host: Vec<u8>,
    /// The port, or `None` for any port.
    pub port: Option<NonZero<u16>>,
}

impl Endpoint {
    /// Parses `host:port` or `[host]:port`, where a slash may stand for the colon.
    ///
    /// `option` is the option's name, for an error.
    pub(super) fn parse(text: &[u8], option: &str) -> Result<Self, OptionError> {
        let invalid = || OptionError::Value(option.to_owned());

        let (host, rest) = split_host(text).ok_or_else(invalid)?;
        if text.len() - rest.len() > MAX_HOST_LEN {
            return Err(invalid());
        }

        let port = match rest {
            [b':' | b'/', b'*'] => None,
            [b':' | b'/', port @ ..] => match parse_port(port) {
                Ok(port) => Some(port),
                Err(PortError::Invalid) => return Err(invalid()),
                Err(PortError::UnknownService) => {
                    return Err(OptionError::Service(Printable::excerpt(port)));
                }
            },
            _ => return Err(invalid()),
        };
        Ok(Self {
            host: host.to_vec(),
            port,
        })
    }

    /// Parses the value of `permitlisten`, in which a port alone stands for `*:port`.
    pub(super) fn parse_listener(text: &[u8], option: &str) -> Result<Self, OptionError> {
        if text.contains(&b':') {
            Self::parse(text, option)
        } else {
            Self::parse(&[b"*:", text].concat(), option)
        }
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let port = match self.port {
            Some(port) => format!(":{port}"),
            None => ":*".to_owned(),
        };

        let needs_brackets =
            self.host.starts_with(b"[") || self.host.iter().any(|byte| matches!(byte, b':' | b'/'));
        if needs_brackets {
            [b"[", &*self.host, b"]", port.as_bytes()].concat()
        } else {
            [&self.host, port.as_bytes()].concat()
        }
    }
}

/// Writes `host:port`, made safe for a terminal.
impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.to_bytes()).fmt(f)
    }
}

/// The tunnel device that `tunnel` forces.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Tunnel {
    /// The next free device.
    Any,
    /// The device with this number.
    Device(u32),
}

impl Tunnel {
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        if text.eq_ignore_ascii_case(b"any") {
            return Some(Self::Any);
        }

        match u32::try_from(parse_number(text)?).ok()? {
            device @ 0..=MAX_TUNNEL_DEVICE => Some(Self::Device(device)),
            _ => None,
        }
    }
}

/// Writes `any`, or the device's number.
impl fmt::Display for Tunnel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => f.write_str("any"),
            Self::Device(device) => device.fmt(f),
        }
    }
}

/// Splits an endpoint into its host, without brackets, and what follows the host.
fn split_host(text: &[u8]) -> Option<(&[u8], &[u8])> {
    if let Some(inside) = text.strip_prefix(b"[") {
        let bracket = inside.iter().position(|&byte| byte == b']')?;
        return Some((&inside[..bracket], &inside[bracket + 1..]));
    }

    let separator = text.iter().position(|byte| matches!(byte, b':' | b'/'))?;
    Some(text.split_at(separator))
}

/// sshd refuses a host that does not fit the 1025 bytes of `NI_MAXHOST`, with brackets and a NUL.
const MAX_HOST_LEN: usize = 1024;

/// `SSH_TUNID_MAX` in OpenSSH, which reserves the two largest values of an `int`.
const MAX_TUNNEL_DEVICE: u32 = 0x7fff_fffd;
