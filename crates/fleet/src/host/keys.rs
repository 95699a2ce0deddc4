//! A host's own private keys, in memory.

use keymat::{PrivateKey, Signer};

use crate::protocol::Offer;
use crate::{Address, Keys, Purpose};

/// The keys whose public halves a host publishes.
pub(super) struct OwnKeys {
    pub(super) host_to_host: KeyRing,
    pub(super) ingress: KeyRing,
}

impl OwnKeys {
    pub(super) fn of(&self, purpose: Purpose) -> &KeyRing {
        match purpose {
            Purpose::HostToHost => &self.host_to_host,
            Purpose::Ingress => &self.ingress,
        }
    }

    /// The keys as they will be once the old key for `purpose` is retired.
    pub(super) fn without_old(mut self, purpose: Purpose) -> Self {
        match purpose {
            Purpose::HostToHost => self.host_to_host.old = None,
            Purpose::Ingress => self.ingress.old = None,
        }
        self
    }

    /// The purposes whose rotation has begun and not finished.
    pub(super) fn rotating(&self) -> Vec<Purpose> {
        Purpose::ALL
            .into_iter()
            .filter(|&purpose| self.of(purpose).stage() != Stage::Steady)
            .collect()
    }

    pub(super) fn offer(&self, address: Option<&Address>) -> Offer<'_> {
        Offer {
            address: address.cloned(),
            host_to_host: self.host_to_host.signers(),
            ingress: self.ingress.signers(),
        }
    }

    pub(super) fn public_keys(&self) -> Keys {
        self.offer(None).public_keys()
    }
}

/// The keys for one purpose: the current one, and during a rotation either an old or a next one.
pub(super) struct KeyRing {
    /// No longer in use, but still published, for logins that began with it.
    pub(super) old: Option<PrivateKey>,
    pub(super) current: PrivateKey,
    /// Not yet in use, but published, so that peers can learn it first.
    pub(super) next: Option<PrivateKey>,
}

/// How far a rotation has got, as the stored keys show it.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Stage {
    /// No rotation is under way.
    Steady,
    /// There is a next key.
    Begun,
    /// There is an old key.
    Switched,
}

impl KeyRing {
    pub(super) fn stage(&self) -> Stage {
        if self.next.is_some() {
            Stage::Begun
        } else if self.old.is_some() {
            Stage::Switched
        } else {
            Stage::Steady
        }
    }

    /// Every key, oldest first. In this order, the switch to the next key does not change the list
    /// that is published, and so costs the feed no revision.
    pub(super) fn all(&self) -> impl Iterator<Item = &PrivateKey> {
        [self.old.as_ref(), Some(&self.current), self.next.as_ref()]
            .into_iter()
            .flatten()
    }

    pub(super) fn newest(&self) -> &PrivateKey {
        self.next.as_ref().unwrap_or(&self.current)
    }

    fn signers(&self) -> Vec<&dyn Signer> {
        self.all().map(|key| key as &dyn Signer).collect()
    }
}
