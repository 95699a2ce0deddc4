//! Addresses and CIDR blocks.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

/// An address, or a block of them in CIDR notation.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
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

        Self::new(address, host_bits)
    }

    /// Parses a block as sshd does (`addr_pton_cidr`), so IPv4 may be written as `10.1` or in octal.
    ///
    /// Text after the slash that is not a number up to 128 makes it [`NetworkError::NotAddress`].
    pub(crate) fn parse_loosely(text: &[u8]) -> Result<Self, NetworkError> {
        let text = str::from_utf8(text).map_err(|_| NetworkError::NotAddress)?;
        if text.len() > MAX_LOOSE_LEN {
            return Err(NetworkError::NotAddress);
        }

        let Some((address, prefix)) = text.split_once('/') else {
            return Self::new(parse_loose_address(text)?, 0);
        };
        if parse_digits(prefix, 10).is_none_or(|length| length > Ipv6Addr::BITS) {
            return Err(NetworkError::NotAddress);
        }

        let address = parse_loose_address(address)?;
        Self::new(address, count_host_bits(address, prefix)?)
    }

    fn new(address: IpAddr, host_bits: u32) -> Result<Self, NetworkError> {
        // OpenSSH refuses a block such as 10.0.0.1/8 too.
        if to_bits(address).trailing_zeros() < host_bits {
            return Err(NetworkError::BadPrefix);
        }

        Ok(Self { address, host_bits })
    }

    /// The first address of the block.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// How many leading bits the block's addresses share: all of them, for a single address.
    pub fn prefix_len(&self) -> u32 {
        width(self.address) - self.host_bits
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

/// The block that holds only this address.
impl From<IpAddr> for Network {
    fn from(address: IpAddr) -> Self {
        Self {
            address: address.to_canonical(),
            host_bits: 0,
        }
    }
}

impl FromStr for Network {
    type Err = NetworkError;

    fn from_str(text: &str) -> Result<Self, NetworkError> {
        Self::parse(text.as_bytes())
    }
}

/// Writes `address/prefix`, or a single address by itself.
impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host_bits {
            0 => write!(f, "{}", self.address),
            _ => write!(f, "{}/{}", self.address, self.prefix_len()),
        }
    }
}

/// Whether the C library would read `text` as IPv4, as it does `127.1`, `0177.0.0.1` and `0x7f.1`.
pub fn is_loose_address(text: &[u8]) -> bool {
    text.split(|&byte| byte == b'.').all(|part| match part {
        [b'0', b'x' | b'X', digits @ ..] => digits.iter().all(u8::is_ascii_hexdigit),
        digits => !digits.is_empty() && digits.iter().all(u8::is_ascii_digit),
    })
}

/// Whether `address` is in `fe80::/10`, where it means something only together with an interface.
pub(crate) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

fn parse_loose_address(text: &str) -> Result<IpAddr, NetworkError> {
    match inet_aton(text) {
        Some(address) => Ok(address.into()),
        None => text.parse().map_err(|_| NetworkError::NotAddress),
    }
}

/// Reads one to four numbers with dots between them. The last fills all the bytes that remain.
fn inet_aton(text: &str) -> Option<Ipv4Addr> {
    let numbers: Vec<u32> = text.split('.').map(parse_c_number).collect::<Option<_>>()?;
    let (last, leading) = numbers.split_last()?;
    if leading.len() > 3 {
        return None;
    }

    let mut octets = last.to_be_bytes();
    for (octet, &number) in octets.iter_mut().zip(leading) {
        if *octet != 0 {
            return None;
        }
        *octet = u8::try_from(number).ok()?;
    }

    Some(octets.into())
}

/// Reads a number as C writes it: hexadecimal after `0x`, octal after `0`, or else decimal.
fn parse_c_number(text: &str) -> Option<u32> {
    match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => parse_digits(&text[2..], 16),
        [b'0', ..] => parse_digits(text, 8),
        _ => parse_digits(text, 10),
    }
}

fn parse_digits(text: &str, radix: u32) -> Option<u32> {
    // `from_str_radix` alone would accept a leading `+`.
    if text.starts_with('+') {
        return None;
    }
    u32::from_str_radix(text, radix).ok()
}

/// The number of bits in `address` beyond a CIDR prefix of the length written in `prefix`.
fn count_host_bits(address: IpAddr, prefix: &str) -> Result<u32, NetworkError> {
    parse_digits(prefix, 10)
        .and_then(|prefix_len| width(address).checked_sub(prefix_len))
        .ok_or(NetworkError::BadPrefix)
}

fn width(address: IpAddr) -> u32 {
    match address {
        IpAddr::V4(_) => Ipv4Addr::BITS,
        IpAddr::V6(_) => Ipv6Addr::BITS,
    }
}

fn to_bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// sshd copies a block into a buffer of 64 bytes.
const MAX_LOOSE_LEN: usize = 63;
