//! The values of the options that limit forwarding: `permitopen`, `permitlisten` and `tunnel`.

use std::num::NonZero;
use std::str::FromStr;

/// A host and port that `permitopen` or `permitlisten` allows.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Endpoint {
    /// The host as written, without brackets. `*` means any host.
    pub host: Vec<u8>,
    /// The port, or `None` for any port.
    pub port: Option<NonZero<u16>>,
}

impl Endpoint {
    /// Parses `host:port` or `[host]:port`, where a slash may stand for the colon.
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let (host, rest) = split_host(text)?;
        if host.len() > MAX_HOST_LEN {
            return None;
        }

        let port = match rest {
            [b':' | b'/', b'*'] => None,
            [b':' | b'/', digits @ ..] => Some(parse_number(digits)?),
            _ => return None,
        };
        Some(Self {
            host: host.to_vec(),
            port,
        })
    }

    /// Parses the value of `permitlisten`, in which a port alone stands for `*:port`.
    pub(super) fn parse_listener(text: &[u8]) -> Option<Self> {
        if text.contains(&b':') {
            Self::parse(text)
        } else {
            Self::parse(&[b"*:", text].concat())
        }
    }
}

/// The tunnel device that `tunnel` forces.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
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

        match parse_number(text)? {
            device @ 0..=MAX_TUNNEL_DEVICE => Some(Self::Device(device)),
            _ => None,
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

/// The cause of a failure is dropped, because the caller reports the whole value as invalid.
fn parse_number<T: FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok()?.parse().ok()
}

/// sshd refuses a host that does not fit `NI_MAXHOST` bytes, which is 1025, with its NUL.
const MAX_HOST_LEN: usize = 1024;

/// `SSH_TUNID_MAX` in OpenSSH, which reserves the two largest values of an `int`.
const MAX_TUNNEL_DEVICE: u32 = 0x7fff_fffd;
