//! The list of an authorized_keys `from=` option, matched as sshd matches it without `UseDNS`.
//!
//! sshd does that in `match_host_and_ip` (`match.c`) and `addr_match_list` (`addrmatch.c`).

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use safefs::Printable;

use super::{Network, NetworkError, glob_ignoring_case, is_link_local};

/// Addresses, CIDR blocks and wildcard patterns, with commas between them. `!` negates an item.
///
/// An item that is neither an address nor a block is a pattern, which is matched against the
/// address as text. So a mistyped item matches nothing, and the others still count.
///
/// ```
/// use keymat::pattern::{AddressList, AddressMatch};
///
/// let list: AddressList = "10.0.0.0/8,!10.1,192.0.2.*".parse()?;
/// assert_eq!(list.check("10.2.3.4".parse()?), AddressMatch::Included);
/// // The C library reads `10.1` as 10.0.0.1.
/// assert_eq!(list.check("10.0.0.1".parse()?), AddressMatch::Excluded);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct AddressList {
    text: Box<[u8]>,
    items: Vec<Item>,
}

impl AddressList {
    /// Parses a list. It fails only if sshd would admit nobody by it.
    pub fn parse(text: &[u8]) -> Result<Self, AddressListError> {
        let items = text
            .split(|&byte| byte == b',')
            .map(Item::parse)
            .collect::<Result<_, _>>()?;

        Ok(Self {
            text: text.into(),
            items,
        })
    }

    /// The list as it was written.
    pub fn as_bytes(&self) -> &[u8] {
        &self.text
    }

    /// Whether some item matches `address`, and no negated item does.
    pub fn check(&self, address: IpAddr) -> AddressMatch {
        let address = address.to_canonical();
        let text = address.to_string();

        let mut included = Match::No;
        let mut excluded = Match::No;
        for item in &self.items {
            let outcome = item.pattern.matches(address, text.as_bytes());
            if item.is_negated {
                excluded = excluded.max(outcome);
            } else {
                included = included.max(outcome);
            }

            if item.pattern == Pattern::Disputed {
                excluded = excluded.max(Match::Maybe);
            }
        }

        match (included, excluded) {
            (Match::No, _) | (_, Match::Yes) => AddressMatch::Excluded,
            (Match::Yes, Match::No) => AddressMatch::Included,
            _ => AddressMatch::Uncertain,
        }
    }

    /// Whether some item that is not negated could match an address.
    ///
    /// It is `false` if all are host names, or mistyped addresses such as `10.0.0.256`.
    pub fn has_address(&self) -> bool {
        self.items
            .iter()
            .any(|item| !item.is_negated && item.pattern.is_for_addresses())
    }
}

impl FromStr for AddressList {
    type Err = AddressListError;

    fn from_str(text: &str) -> Result<Self, AddressListError> {
        Self::parse(text.as_bytes())
    }
}

/// Writes the list as it was written, made safe for a terminal.
impl fmt::Display for AddressList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.text).fmt(f)
    }
}

/// What an [`AddressList`] says about an address.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[must_use]
pub enum AddressMatch {
    /// sshd lets the address in.
    Included,
    /// sshd does not, and goes on to the next line.
    Excluded,
    /// It depends on sshd's version, or on the network interface that the client came through.
    /// Deny, and do not go on to another line, since sshd may stop at this one.
    Uncertain,
}

/// An item is empty, or is a CIDR block with a wrong prefix. sshd then refuses the whole list.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("\"{item}\" is empty, or is a CIDR block whose prefix is too long or leaves host bits set")]
#[non_exhaustive]
pub struct AddressListError {
    /// A printable excerpt of the item.
    pub item: String,
}

#[derive(Clone, Debug, Eq, Hash, PartialEq)]
struct Item {
    is_negated: bool,
    pattern: Pattern,
}

impl Item {
    fn parse(text: &[u8]) -> Result<Self, AddressListError> {
        let negated = text.strip_prefix(b"!");

        match Pattern::parse(negated.unwrap_or(text)) {
            Some(pattern) => Ok(Self {
                is_negated: negated.is_some(),
                pattern,
            }),
            None => Err(AddressListError {
                item: Printable::excerpt(text),
            }),
        }
    }
}

#[derive(Clone, Debug, Eq, Hash, PartialEq)]
enum Pattern {
    Network(Network),
    /// A block on one network interface only, as in `fe80::%eth0/64`.
    Scoped(Network),
    Glob(Box<[u8]>),
    /// An item that may match, match nothing or void the list, by sshd's version or machine.
    Disputed,
}

impl Pattern {
    /// Returns `None` for an item that voids the list.
    fn parse(text: &[u8]) -> Option<Self> {
        if text.is_empty() {
            return None;
        }
        if text.len() > MAX_GLOB_LEN {
            return Some(Self::Disputed);
        }

        let unscoped = without_scope(text);
        let block = unscoped.as_deref().unwrap_or(text);
        match Network::parse_loosely(block) {
            Ok(network) if unscoped.is_some() => Some(Self::Scoped(network)),
            Ok(network) => Some(Self::Network(network)),
            // This is a block only on a machine that has the interface.
            Err(NetworkError::BadPrefix) if unscoped.is_some() => Some(Self::Disputed),
            Err(NetworkError::BadPrefix) => None,
            Err(NetworkError::NotAddress) if has_disputed_prefix(block) => Some(Self::Disputed),
            Err(NetworkError::NotAddress) => Some(Self::Glob(text.into())),
        }
    }

    fn is_for_addresses(&self) -> bool {
        match self {
            // sshd turns an IPv4-mapped client into IPv4, so no client has such an address.
            Self::Network(network) => network.address().to_canonical() == network.address(),
            Self::Scoped(_) => true,
            Self::Glob(glob) => is_address_glob(glob),
            Self::Disputed => false,
        }
    }

    fn matches(&self, address: IpAddr, text: &[u8]) -> Match {
        match self {
            // sshd compares the interface too, where the system reports one. So on Linux not even
            // `::/0` holds a link-local client.
            Self::Network(network) if network.contains(address) && is_link_local(address) => {
                Match::Maybe
            }
            Self::Network(network) if network.contains(address) => Match::Yes,
            Self::Scoped(network) if network.contains(address) => Match::Maybe,
            Self::Glob(glob) if is_link_local(address) => match_link_local(glob, text),
            Self::Glob(glob) if glob_ignoring_case(glob, text) => Match::Yes,
            Self::Disputed => Match::Maybe,
            _ => Match::No,
        }
    }
}

#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Match {
    No,
    Maybe,
    Yes,
}

/// Whether a pattern has a wildcard, and otherwise only what an address can hold.
fn is_address_glob(glob: &[u8]) -> bool {
    let interface_start = memchr::memchr(b'%', glob).unwrap_or(glob.len());
    let radix = if glob.contains(&b':') { 16 } else { 10 };

    memchr::memchr2(b'*', b'?', glob).is_some()
        && glob[..interface_start]
            .iter()
            .all(|&byte| char::from(byte).is_digit(radix) || b".:*?".contains(&byte))
}

/// An IPv6 item without its `%interface`, or `None` if it has none.
fn without_scope(text: &[u8]) -> Option<Vec<u8>> {
    let (address, scope) = text.split_at(memchr::memchr(b'%', text)?);
    if !address.contains(&b':') {
        return None;
    }

    let prefix_start = memchr::memchr(b'/', scope).unwrap_or(scope.len());
    Some([address, &scope[prefix_start..]].concat())
}

/// Whether this is an address with a prefix such as `/200` or `/+8`.
///
/// OpenSSH 9.2 takes that for a pattern, and later releases read the number.
fn has_disputed_prefix(text: &[u8]) -> bool {
    let Some(slash) = memchr::memchr(b'/', text) else {
        return false;
    };

    let is_number = str::from_utf8(&text[slash + 1..])
        .is_ok_and(|prefix| prefix.trim_start().parse::<i32>().is_ok_and(|n| n >= 0));
    is_number && Network::parse_loosely(&text[..slash]).is_ok()
}

/// sshd writes a link-local address with its interface, as in `fe80::1%eth0`, which we lack.
fn match_link_local(glob: &[u8], address: &[u8]) -> Match {
    let known = [address, b"%"].concat();
    if glob.ends_with(b"*") && glob_ignoring_case(glob, &known) {
        return Match::Yes;
    }

    // Without a star, a pattern needs bytes of its own for the interface's name.
    if !glob.contains(&b'*') && glob.len() <= known.len() {
        return Match::No;
    }

    // From its first star on, a pattern could match that name.
    let head_len = memchr::memchr(b'*', glob).unwrap_or(glob.len());
    let shared = head_len.min(known.len());
    if glob_ignoring_case(&glob[..shared], &known[..shared]) {
        Match::Maybe
    } else {
        Match::No
    }
}

/// At a longer item sshd gives up one of its two passes over the list, the one that ignores case.
const MAX_GLOB_LEN: usize = 1022;
