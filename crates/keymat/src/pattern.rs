//! The wildcards and address blocks that OpenSSH's files and certificates share.

use std::net::IpAddr;

/// Whether `pattern` matches all of `text`. Only `*` and `?` are special.
///
/// `*` matches any number of bytes, and `?` matches one. For a text of bounded length, such as
/// a host name, the cost is linear in the length of the pattern.
pub fn glob(pattern: &[u8], text: &[u8]) -> bool {
    glob_by(pattern, text, |a, b| a == b)
}

/// Like [`glob`], without regard to ASCII case.
pub fn glob_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    glob_by(pattern, text, |a, b| a.eq_ignore_ascii_case(&b))
}

fn glob_by<'a>(
    mut pattern: &'a [u8],
    mut text: &'a [u8],
    is_equal: impl Fn(u8, u8) -> bool,
) -> bool {
    // Only the latest `*` is ever retried. It can take any text that an earlier one could,
    // and retrying them all would take exponential time.
    let mut latest_star = None;

    loop {
        match (pattern, text) {
            ([], []) | ([b'*'], _) => return true,
            ([b'*', pattern_rest @ ..], _) => {
                // At first the star takes no bytes.
                pattern = pattern_rest;
                latest_star = Some(AfterStar { pattern, text });
            }
            ([expected, pattern_rest @ ..], [actual, text_rest @ ..])
                if *expected == b'?' || is_equal(*expected, *actual) =>
            {
                pattern = pattern_rest;
                text = text_rest;
            }
            _ => {
                // A mismatch. Let the star take one more byte, and go on from there.
                let Some(star) = &mut latest_star else {
                    return false;
                };
                if star.text.is_empty() {
                    return false;
                }

                star.text = &star.text[1..];
                pattern = star.pattern;
                text = star.text;
            }
        }
    }
}

/// What remains to be matched after a `*` and the bytes that it has taken so far.
struct AfterStar<'a> {
    pattern: &'a [u8],
    text: &'a [u8],
}

/// An address, or a block of them in CIDR notation.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Network {
    address: IpAddr,
    /// How many of the address's low bits may vary: 0 for a single address.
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
        let (address, prefix) = match text.split_once('/') {
            Some((address, prefix)) => (address, Some(prefix)),
            None => (text, None),
        };

        let address: IpAddr = address.parse().map_err(|_| NetworkError::NotAddress)?;
        let host_bits = match prefix {
            Some(prefix) => count_host_bits(address, prefix)?,
            None => 0,
        };

        // OpenSSH refuses a block such as 10.0.0.1/8 too.
        if to_bits(address).trailing_zeros() < host_bits {
            return Err(NetworkError::BadPrefix);
        }

        Ok(Self { address, host_bits })
    }

    /// Whether the block holds `address`. An IPv4-mapped address counts as IPv4.
    pub fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        if address.is_ipv4() != self.address.is_ipv4() {
            return false;
        }

        // The shift is by all 128 bits for `::/0`, which `>>` does not allow.
        let difference = to_bits(address) ^ to_bits(self.address);
        difference.unbounded_shr(self.host_bits) == 0
    }
}

/// Whether the C library would read `text` as IPv4, as it does `127.1`, `0177.0.0.1` and `0x7f.1`.
pub fn is_loose_address(text: &[u8]) -> bool {
    text.split(|&byte| byte == b'.').all(|part| match part {
        [b'0', b'x' | b'X', digits @ ..] => digits.iter().all(u8::is_ascii_hexdigit),
        digits => !digits.is_empty() && digits.iter().all(u8::is_ascii_digit),
    })
}

/// The number of bits in `address` beyond a CIDR prefix of the length written in `prefix`.
fn count_host_bits(address: IpAddr, prefix: &str) -> Result<u32, NetworkError> {
    // `parse` alone would accept a leading `+`.
    if !prefix.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(NetworkError::BadPrefix);
    }

    let prefix_len: u32 = prefix.parse().map_err(|_| NetworkError::BadPrefix)?;
    let width: u32 = if address.is_ipv4() { 32 } else { 128 };
    width.checked_sub(prefix_len).ok_or(NetworkError::BadPrefix)
}

fn to_bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}
