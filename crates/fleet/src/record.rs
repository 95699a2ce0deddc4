//! What the hub knows of each host, and the feed that carries it.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::{Fingerprint, PublicKey, Signature, Signer};
use serde::{Deserialize, Serialize};

use crate::text::{self, serde_as_text};
use crate::{Address, Error, HostId};

/// One host, as the hub describes it to all the others.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// Its id.
    pub id: HostId,
    /// When the machine that now has this id joined, in milliseconds since 1970.
    ///
    /// Peers ignore a record of an earlier machine, which a hub may send after a restore.
    pub joined: i64,
    /// Whether peers admit it.
    pub trust: Trust,
    /// Where peers reach it.
    pub address: Option<Address>,
    /// Its public keys. A revoked host has none.
    pub keys: Keys,
    /// If the host is revoked, the hub's signature on that fact.
    ///
    /// With it, any peer can prove the revocation to a hub that has lost it in a restore.
    pub revoked: Option<Seal>,
}

/// Whether peers admit a host's host-to-host key. They pin its ingress key either way.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Trust {
    /// Peers let the host log in to them.
    Trusted,
    /// Peers can log in to the host, but it cannot log in to them.
    Untrusted,
}

/// A host's public keys: one for each purpose, or two during a rotation.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
pub struct Keys {
    /// The keys with which it logs in to its peers.
    #[serde(with = "text::list")]
    pub host_to_host: Vec<PublicKey>,
    /// Its SSH server's host keys.
    #[serde(with = "text::list")]
    pub ingress: Vec<PublicKey>,
}

/// What a published key is for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Purpose {
    /// Logging in to peers.
    HostToHost,
    /// The SSH server's host key.
    Ingress,
}

/// A place in the feed. The default is its start.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
pub struct Cursor {
    /// The number of a change. Changes are numbered in the order of their commits.
    pub revision: i64,
    /// That change's random tag. A restored hub uses numbers again, but with other tags.
    pub tag: u32,
}

/// The latest record of each host that changed after a cursor.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Page {
    /// Whether the feed starts over, because the cursor was not from this hub's history.
    pub reset: bool,
    /// The records, oldest change first.
    pub records: Vec<Record>,
    /// The cursor with which to ask for the next page.
    pub cursor: Cursor,
    /// Whether this page reaches the present end of the feed.
    pub complete: bool,
}

/// A signature, written in base64.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Seal(Signature);

impl Record {
    /// Describes a host that is not revoked.
    pub fn new(id: HostId, trust: Trust, address: Option<Address>, keys: Keys) -> Self {
        Self {
            id,
            joined: 0,
            trust,
            address,
            keys,
            revoked: None,
        }
    }

    /// The keys with which this host may log in to its peers.
    pub fn admitted(&self) -> &[PublicKey] {
        if self.trust == Trust::Trusted && self.revoked.is_none() {
            &self.keys.host_to_host
        } else {
            &[]
        }
    }

    /// The host keys that peers accept from this host's SSH server.
    pub fn pinned(&self) -> &[PublicKey] {
        if self.revoked.is_none() {
            &self.keys.ingress
        } else {
            &[]
        }
    }

    /// [`Self::admitted`] as lines of authorized_keys.
    pub fn authorized_keys(&self) -> String {
        self.admitted()
            .iter()
            .map(|key| format!("{key} {}\n", self.id.user()))
            .collect()
    }
}

impl Keys {
    /// The keys for one purpose.
    pub fn of(&self, purpose: Purpose) -> &[PublicKey] {
        match purpose {
            Purpose::HostToHost => &self.host_to_host,
            Purpose::Ingress => &self.ingress,
        }
    }

    pub(crate) fn fingerprints(&self) -> impl Iterator<Item = Fingerprint> {
        self.host_to_host
            .iter()
            .chain(&self.ingress)
            .map(PublicKey::fingerprint)
    }
}

impl Purpose {
    /// Every purpose.
    pub const ALL: [Self; 2] = [Self::HostToHost, Self::Ingress];

    /// `host-to-host` or `ingress`.
    pub fn name(self) -> &'static str {
        match self {
            Self::HostToHost => "host-to-host",
            Self::Ingress => "ingress",
        }
    }
}

impl Seal {
    pub(crate) fn new(signer: &dyn Signer, statement: &[u8]) -> Result<Self, Error> {
        signer.sign(statement).map(Self).map_err(Error::Sign)
    }

    /// Whether this is `key`'s signature on `statement`.
    pub(crate) fn is_by(&self, key: &PublicKey, statement: &[u8]) -> bool {
        key.verify(statement, &self.0).is_ok()
    }
}

impl FromStr for Seal {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        const EXPECTED: &str = "expected an SSH signature in base64";

        let blob = STANDARD.decode(text).map_err(|_| EXPECTED)?;
        let signature = Signature::from_bytes(&blob).map_err(|_| EXPECTED)?;
        Ok(Self(signature))
    }
}

impl fmt::Display for Seal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&STANDARD.encode(self.0.as_bytes()))
    }
}

serde_as_text!(Seal);
