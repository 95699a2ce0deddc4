//! The cap on logins in progress.
//!
//! A full table evicts instead of refusing, so idle connections cannot lock anyone
//! out: a real login takes milliseconds, and is never the oldest for long.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;

/// What a server allows to peers that are not proven yet.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Limits {
    /// How long a login may take. The default is 30 seconds.
    pub deadline: Duration,
    /// Logins in progress overall. The default is 1024.
    pub pending: usize,
    /// Logins in progress from one IPv4 address or IPv6 /64. The default is 256.
    pub pending_per_address: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            deadline: Duration::from_secs(30),
            pending: 1024,
            pending_per_address: 256,
        }
    }
}

/// The table of logins in progress, which all of a listener's connections share.
#[derive(Clone, Debug, Default)]
pub(super) struct Admission(Arc<Mutex<Table>>);

impl Admission {
    /// How many logins are in progress.
    pub(super) fn pending(&self) -> usize {
        self.table().total
    }

    /// Enters a login from `peer`. If that would pass a limit, an older login is evicted.
    pub(super) fn admit(&self, peer: IpAddr, limits: &Limits) -> Slot {
        let address = counted_address(peer);
        let mut table = self.table();

        if table.count_from(address) >= limits.pending_per_address {
            table.evict_oldest(address);
        } else if table.total >= limits.pending
            && let Some(busiest) = table.busiest_address()
        {
            table.evict_oldest(busiest);
        }

        let (sender, evicted) = oneshot::channel();
        let number = table.insert(address, sender);
        Slot {
            admission: self.clone(),
            address,
            number,
            evicted,
        }
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A login's place in the table, given up on drop.
#[derive(Debug)]
pub(super) struct Slot {
    admission: Admission,
    address: IpAddr,
    number: u64,
    evicted: oneshot::Receiver<()>,
}

impl Slot {
    /// Completes when a newer login has taken this place, or at once if one already has.
    pub(super) async fn evicted(&mut self) {
        // A receiver panics if it is polled again after it has completed.
        if !self.evicted.is_terminated() {
            // Nothing is ever sent. The error of a dropped sender is the signal.
            let _ = (&mut self.evicted).await;
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.admission.table().remove(self.address, self.number);
    }
}

#[derive(Debug, Default)]
struct Table {
    /// Logins are numbered as they arrive, so a lower number is an older login.
    next_number: u64,
    total: usize,
    /// Each address's logins by number. Dropping a sender evicts its login.
    by_address: HashMap<IpAddr, BTreeMap<u64, oneshot::Sender<()>>>,
}

impl Table {
    fn count_from(&self, address: IpAddr) -> usize {
        self.by_address.get(&address).map_or(0, BTreeMap::len)
    }

    /// The address with the most logins. Among equals, it is the one with the oldest login.
    fn busiest_address(&self) -> Option<IpAddr> {
        let (&address, _) = self.by_address.iter().max_by_key(|(_, logins)| {
            let oldest = logins.keys().next();
            (logins.len(), Reverse(oldest))
        })?;
        Some(address)
    }

    /// Adds a login, and returns its number.
    fn insert(&mut self, address: IpAddr, sender: oneshot::Sender<()>) -> u64 {
        let number = self.next_number;
        self.next_number += 1;

        self.by_address
            .entry(address)
            .or_default()
            .insert(number, sender);
        self.total += 1;
        number
    }

    fn evict_oldest(&mut self, address: IpAddr) {
        if let Some(logins) = self.by_address.get(&address)
            && let Some(&oldest) = logins.keys().next()
        {
            self.remove(address, oldest);
        }
    }

    /// Removes a login, unless it has been evicted already.
    fn remove(&mut self, address: IpAddr, number: u64) {
        let Some(logins) = self.by_address.get_mut(&address) else {
            return;
        };

        if logins.remove(&number).is_some() {
            self.total -= 1;
        }
        if logins.is_empty() {
            self.by_address.remove(&address);
        }
    }
}

/// The address that `peer` is counted under. One IPv6 machine can use a whole /64.
fn counted_address(peer: IpAddr) -> IpAddr {
    const NETWORK_MASK: u128 = u128::MAX << 64;

    match peer.to_canonical() {
        IpAddr::V4(ip) => ip.into(),
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() & NETWORK_MASK).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Admits each of `peers` in turn, and says which of them still have their slots.
    fn survivors(peers: &[&str], pending: usize, pending_per_address: usize) -> Vec<bool> {
        let limits = Limits {
            pending,
            pending_per_address,
            ..Limits::default()
        };
        let admission = Admission::default();
        let mut slots: Vec<_> = peers
            .iter()
            .map(|peer| admission.admit(peer.parse().unwrap(), &limits))
            .collect();
        let result = slots
            .iter_mut()
            .map(|slot| slot.evicted.try_recv() == Err(oneshot::error::TryRecvError::Empty))
            .collect();

        drop(slots);
        assert_eq!(admission.pending(), 0);
        result
    }

    #[test]
    fn an_address_over_its_cap_loses_its_own_oldest() {
        let peers = ["192.0.2.9", "192.0.2.1", "::ffff:192.0.2.1", "192.0.2.1"];
        assert_eq!(survivors(&peers, 10, 2), [true, false, true, true]);
    }

    #[test]
    fn an_ipv6_network_counts_as_one_address() {
        let peers = ["2001:db8::1", "2001:db8:0:1::1", "2001:db8::2"];
        assert_eq!(survivors(&peers, 10, 1), [false, true, true]);
    }

    #[test]
    fn a_full_table_evicts_from_the_busiest_address_then_the_oldest() {
        let peers = [
            "192.0.2.1",
            "192.0.2.2",
            "192.0.2.2",
            "192.0.2.3",
            "192.0.2.4",
        ];
        assert_eq!(survivors(&peers[..4], 3, 9), [true, false, true, true]);
        assert_eq!(survivors(&peers, 3, 9), [false, false, true, true, true]);
    }
}
