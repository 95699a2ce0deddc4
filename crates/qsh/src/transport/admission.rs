//! The cap on logins in progress.
//!
//! A full table evicts instead of refusing, so idle connections cannot lock anyone
//! out: a real login takes milliseconds, and is never the oldest for long.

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

#[derive(Clone, Debug, Default)]
pub(super) struct Admission(Arc<Mutex<Table>>);

#[derive(Debug, Default)]
struct Table {
    next: u64,
    total: usize,
    /// Each address's logins, oldest first. Dropping a sender evicts its login.
    pending: HashMap<IpAddr, BTreeMap<u64, oneshot::Sender<()>>>,
}

/// A place in the table, given up on drop.
#[derive(Debug)]
pub(super) struct Slot {
    admission: Admission,
    address: IpAddr,
    number: u64,
    evicted: oneshot::Receiver<()>,
}

impl Admission {
    pub(super) fn pending(&self) -> usize {
        self.table().total
    }

    pub(super) fn admit(&self, peer: IpAddr, limits: &Limits) -> Slot {
        let address = match peer.to_canonical() {
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
            v4 => v4,
        };
        let mut table = self.table();
        if table.pending.get(&address).map_or(0, BTreeMap::len) >= limits.pending_per_address {
            table.evict_oldest(address);
        } else if table.total >= limits.pending {
            let load = |logins: &BTreeMap<u64, _>| (logins.len(), logins.keys().next().map(|n| !n));
            let busiest = table.pending.iter().max_by_key(|(_, logins)| load(logins));
            if let Some((&busiest, _)) = busiest {
                table.evict_oldest(busiest);
            }
        }
        let (sender, evicted) = oneshot::channel();
        let number = table.next;
        table.next += 1;
        table.total += 1;
        table
            .pending
            .entry(address)
            .or_default()
            .insert(number, sender);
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

impl Table {
    fn evict_oldest(&mut self, address: IpAddr) {
        if let Some(&oldest) = self
            .pending
            .get(&address)
            .and_then(|logins| logins.keys().next())
        {
            self.remove(address, oldest);
        }
    }

    fn remove(&mut self, address: IpAddr, number: u64) {
        let Some(logins) = self.pending.get_mut(&address) else {
            return;
        };
        self.total -= usize::from(logins.remove(&number).is_some());
        if logins.is_empty() {
            self.pending.remove(&address);
        }
    }
}

impl Slot {
    /// Completes when a newer login has taken this place.
    pub(super) async fn evicted(&mut self) {
        if !self.evicted.is_terminated() {
            _ = (&mut self.evicted).await;
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.admission.table().remove(self.address, self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
        let alive =
            |slot: &mut Slot| slot.evicted.try_recv() == Err(oneshot::error::TryRecvError::Empty);
        let result = slots.iter_mut().map(alive).collect();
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
