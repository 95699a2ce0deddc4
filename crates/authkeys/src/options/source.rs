//! The value of `from=`, which is matched as sshd matches it without `UseDNS`.

use std::net::IpAddr;

use keymat::pattern::{Network, NetworkError, glob_ignoring_case, is_loose_address};
use safefs::Printable;

use crate::OptionError;

/// The addresses from which a line admits its key: a list of wildcards, addresses and CIDR blocks.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Sources(Vec<Item>);

impl Sources {
    pub(super) fn parse(list: &[u8]) -> Result<Self, OptionError> {
        let items = list
            .split(|&byte| byte == b',')
            .map(Item::parse)
            .collect::<Result<_, _>>()?;
        Ok(Self(items))
    }

    /// Whether some item matches `address`, and no negated item does.
    pub(crate) fn admits(&self, address: IpAddr) -> bool {
        let address_text = address.to_string();
        let mut is_admitted = false;

        for item in &self.0 {
            let is_match = match &item.pattern {
                Pattern::Network(network) => network.contains(address),
                Pattern::Glob(glob) => glob_ignoring_case(glob, address_text.as_bytes()),
            };
            if !is_match {
                continue;
            }

            if item.is_negated {
                return false;
            }
            is_admitted = true;
        }
        is_admitted
    }
}

#[derive(Clone, Debug, Eq, PartialEq)]
struct Item {
    is_negated: bool,
    pattern: Pattern,
}

impl Item {
    fn parse(text: &[u8]) -> Result<Self, OptionError> {
        let negated = text.strip_prefix(b"!");
        let pattern_text = negated.unwrap_or(text);

        let pattern = match Network::parse(pattern_text) {
            Ok(network) => Pattern::Network(network),
            Err(NetworkError::NotAddress) if is_safe_as_glob(pattern_text) => {
                Pattern::Glob(pattern_text.into())
            }
            Err(_) => return Err(OptionError::Source(Printable::excerpt(text))),
        };

        Ok(Self {
            is_negated: negated.is_some(),
            pattern,
        })
    }
}

#[derive(Clone, Debug, Eq, PartialEq)]
enum Pattern {
    /// A CIDR block, or a single address.
    Network(Network),
    /// A wildcard pattern, which is matched against the address as text.
    Glob(Box<[u8]>),
}

/// Whether text that we cannot parse as an address may be read as a wildcard pattern.
///
/// sshd reads forms such as `10.1`, `010.0.0.1` and `fe80::1%eth0` as addresses. As patterns they
/// would match nothing, so a negated one would exclude nobody. sshd refuses an empty item.
fn is_safe_as_glob(text: &[u8]) -> bool {
    let address = match text.iter().position(|&byte| byte == b'/') {
        Some(slash) => &text[..slash],
        None => text,
    };
    !address.is_empty() && !is_loose_address(address) && !address.contains(&b'%')
}
