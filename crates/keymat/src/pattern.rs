//! The wildcards and address blocks that OpenSSH's files and certificates share.

use std::net::IpAddr;

/// Whether `pattern` matches all of `text`. Only `*` and `?` are special.
///
/// Only the latest `*` is ever retried, so for a text of bounded length, such as
/// a host name, the cost is linear in the pattern.
pub fn glob(pattern: &[u8], text: &[u8]) -> bool {
    glob_by(pattern, text, |a, b| a == b)
}

/// Like [`glob`], without regard to ASCII case.
pub fn glob_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    glob_by(pattern, text, |a, b| a.eq_ignore_ascii_case(&b))
}

fn glob_by(mut pattern: &[u8], mut text: &[u8], same: impl Fn(u8, u8) -> bool) -> bool {
    let mut after_star = None;
    loop {
        (pattern, text) = match (pattern, text) {
            ([b'*'], _) | ([], []) => return true,
            ([b'*', rest @ ..], _) => *after_star.insert((rest, text)),
            ([p, pattern @ ..], [t, text @ ..]) if *p == b'?' || same(*p, *t) => (pattern, text),
            _ => match after_star {
                Some((pattern, [_, text @ ..])) => *after_star.insert((pattern, text)),
                _ => return false,
            },
        };
    }
}

/// An address, or a block of them in CIDR notation.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Network {
    address: IpAddr,
    host_bits: u32,
}

/// Why text is not a [`Network`].
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum NetworkError {
    /// It is no address at all, though it may be a name or a wildcard.
    #[error("not an address or CIDR block")]
    NotAddress,
    /// The prefix is too long, or the address has bits set beyond it.
    #[error("the CIDR prefix is too long or leaves host bits set")]
    BadPrefix,
}

impl Network {
    /// Parses `address` or `address/prefix`.
    pub fn parse(text: &[u8]) -> Result<Self, NetworkError> {
        let text = str::from_utf8(text).map_err(|_| NetworkError::NotAddress)?;
        let (address, prefix) = text
            .split_once('/')
            .map_or((text, None), |(a, p)| (a, Some(p)));
        let address: IpAddr = address.parse().map_err(|_| NetworkError::NotAddress)?;
        let width: u32 = if address.is_ipv4() { 32 } else { 128 };
        let host_bits = match prefix {
            None => Some(0),
            Some(digits) if digits.bytes().all(|byte| byte.is_ascii_digit()) => digits
                .parse()
                .ok()
                .and_then(|prefix| width.checked_sub(prefix)),
            Some(_) => None,
        };
        host_bits
            .filter(|&host_bits| bits(address).trailing_zeros() >= host_bits)
            .map(|host_bits| Self { address, host_bits })
            .ok_or(NetworkError::BadPrefix)
    }

    /// Whether the block holds `address`. An IPv4-mapped address counts as IPv4.
    pub fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        address.is_ipv4() == self.address.is_ipv4()
            && (bits(address) ^ bits(self.address)).unbounded_shr(self.host_bits) == 0
    }
}

/// Whether the C library would read `text` as IPv4, as it does `127.1`, `0177.0.0.1` and `0x7f.1`.
pub fn is_loose_address(text: &[u8]) -> bool {
    text.split(|&byte| byte == b'.').all(|part| match part {
        [b'0', b'x' | b'X', digits @ ..] => digits.iter().all(u8::is_ascii_hexdigit),
        digits => !digits.is_empty() && digits.iter().all(u8::is_ascii_digit),
    })
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}
