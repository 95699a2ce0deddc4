//! `from=`: wildcards, addresses and CIDR blocks, matched as sshd does without `UseDNS`.

use std::net::IpAddr;

use keymat::pattern::{Network, NetworkError, glob_ignoring_case, is_loose_address};
use safefs::Printable;

use crate::OptionError;

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Sources(Vec<Item>);

#[derive(Clone, Debug, Eq, PartialEq)]
struct Item {
    negated: bool,
    pattern: Pattern,
}

#[derive(Clone, Debug, Eq, PartialEq)]
enum Pattern {
    Network(Network),
    Glob(Box<[u8]>),
}

impl Sources {
    pub(crate) fn parse(list: &[u8]) -> Result<Self, OptionError> {
        let item = |text: &[u8]| {
            let (negated, rest) = text
                .strip_prefix(b"!")
                .map_or((false, text), |rest| (true, rest));
            let pattern = match Network::parse(rest) {
                Ok(network) => Pattern::Network(network),
                Err(NetworkError::NotAddress) if !is_odd_address(rest) => {
                    Pattern::Glob(rest.into())
                }
                Err(_) => return Err(OptionError::Source(Printable::excerpt(text))),
            };
            Ok(Item { negated, pattern })
        };
        list.split(|&byte| byte == b',')
            .map(item)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// One item must match, and no negated one.
    pub(crate) fn admit(&self, address: IpAddr) -> bool {
        let text = address.to_string();
        let matching = self.0.iter().filter(|item| match &item.pattern {
            Pattern::Network(network) => network.contains(address),
            Pattern::Glob(glob) => glob_ignoring_case(glob, text.as_bytes()),
        });
        matching
            .map(|item| !item.negated)
            .reduce(|a, b| a && b)
            .unwrap_or(false)
    }
}

/// Whether the text is empty, or a form such as `10.1`, `010.0.0.1` or `fe80::1%eth0`.
///
/// sshd reads those as addresses. Read as a wildcard, a negated one would exclude nobody.
fn is_odd_address(text: &[u8]) -> bool {
    let address = text.split(|&byte| byte == b'/').next().unwrap_or(text);
    address.is_empty() || is_loose_address(address) || address.contains(&b'%')
}
