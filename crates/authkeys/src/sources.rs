//! Compares `from=` lists, to tell whether a new line would ever be reached.
//!
//! Lists with wildcards cannot be compared exactly, so these functions try sample addresses. They
//! only judge an edit, and play no part in a decision.

use std::net::IpAddr;

use keymat::pattern::{AddressList, AddressMatch};

/// Whether `list` admits every address that `other` does.
pub(crate) fn covers(list: &AddressList, other: &AddressList) -> bool {
    list == other
        || list.as_bytes() == b"*"
        || positive_items(other)
            .all(|item| item.parse().is_ok_and(|address| may_include(list, address)))
}

/// Whether some address is admitted by both lists.
pub(crate) fn overlaps(list: &AddressList, other: &AddressList) -> bool {
    positive_items(list)
        .chain(positive_items(other))
        .filter_map(sample_of)
        .any(|address| may_include(list, address) && may_include(other, address))
}

/// Whether each item is a negation, or is one address that a negation cancels.
pub(crate) fn excludes_everyone(list: &AddressList) -> bool {
    positive_items(list).all(|item| {
        item.parse()
            .is_ok_and(|address| !may_include(list, address))
    })
}

fn positive_items(list: &AddressList) -> impl Iterator<Item = &str> {
    list.as_bytes()
        .split(|&byte| byte == b',')
        .filter(|item| !item.starts_with(b"!"))
        // An item that is not text matches no address, so it is left out.
        .filter_map(|item| str::from_utf8(item).ok())
}

/// An address that an item matches: the first of a block, or `10.1.1.1` for `10.*`.
fn sample_of(item: &str) -> Option<IpAddr> {
    let address = item.split('/').next()?.replace(['*', '?'], "1");
    (0..4).find_map(|missing| format!("{address}{}", ".1".repeat(missing)).parse().ok())
}

fn may_include(list: &AddressList, address: IpAddr) -> bool {
    list.check(address) != AddressMatch::Excluded
}
