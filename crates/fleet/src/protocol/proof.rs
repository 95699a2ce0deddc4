//! Proves that a host holds the private half of each key that it publishes.
//!
//! Without this a host could claim another's key, and so be taken for that host. Each signature
//! covers the connection's *binding*, a value that both ends know and that no other connection
//! has, so it cannot be replayed.

use std::fmt;

use challenge::Binding;
use keymat::{PublicKey, Signer};
use serde::{Deserialize, Serialize};

use super::Refusal;
use crate::{Address, Error, Keys, Purpose, Seal, text};

/// The address and keys that a host wants to publish, with the means to sign with each key.
#[derive(Clone, Default)]
pub struct Offer<'a> {
    /// Where peers reach it.
    pub address: Option<Address>,
    /// Its host-to-host keys.
    pub host_to_host: Vec<&'a dyn Signer>,
    /// Its ingress keys.
    pub ingress: Vec<&'a dyn Signer>,
}

/// An [`Offer`] as it is sent.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Publication {
    address: Option<Address>,
    host_to_host: Vec<Proof>,
    ingress: Vec<Proof>,
}

/// A key, and its signature over its role and this connection's binding.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
pub struct Proof {
    #[serde(with = "text")]
    key: PublicKey,
    signature: Seal,
}

/// The contents of a [`Publication`] whose proofs have been verified.
pub(crate) struct ProvenKeys {
    pub(crate) address: Option<Address>,
    pub(crate) keys: Keys,
}

/// What a proven key is for. It is signed too, so a proof for one role cannot serve for another.
#[derive(Clone, Copy)]
pub(crate) enum Role {
    /// Logging in to the hub.
    Identity,
    /// A key that goes out to the peers.
    Published(Purpose),
}

impl Offer<'_> {
    /// Signs with each key, for the connection that has `binding`.
    pub fn prove(&self, binding: &Binding) -> Result<Publication, Error> {
        Ok(Publication {
            address: self.address.clone(),
            host_to_host: prove_all(&self.host_to_host, Purpose::HostToHost, binding)?,
            ingress: prove_all(&self.ingress, Purpose::Ingress, binding)?,
        })
    }

    pub(crate) fn public_keys(&self) -> Keys {
        Keys {
            host_to_host: public_halves(&self.host_to_host),
            ingress: public_halves(&self.ingress),
        }
    }
}

impl fmt::Debug for Offer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Offer")
            .field(&self.address)
            .field(&self.public_keys())
            .finish()
    }
}

impl Publication {
    /// Returns the address and the keys, if each purpose has one or two keys and all are proven.
    pub fn verify(self, binding: &Binding) -> Result<(Option<Address>, Keys), Refusal> {
        let ProvenKeys { address, keys } = self.into_proven(binding)?;
        Ok((address, keys))
    }

    pub(crate) fn into_proven(self, binding: &Binding) -> Result<ProvenKeys, Refusal> {
        let keys = Keys {
            host_to_host: verify_all(self.host_to_host, Purpose::HostToHost, binding)?,
            ingress: verify_all(self.ingress, Purpose::Ingress, binding)?,
        };
        Ok(ProvenKeys {
            address: self.address,
            keys,
        })
    }
}

impl Proof {
    pub(crate) fn new(signer: &dyn Signer, role: Role, binding: &Binding) -> Result<Self, Error> {
        let signature = Seal::new(signer, &statement(role, binding))?;
        Ok(Self {
            key: signer.public_key().clone(),
            signature,
        })
    }

    /// Returns the key, if it has signed for this role and this connection.
    pub(crate) fn verify(self, role: Role, binding: &Binding) -> Result<PublicKey, Refusal> {
        if !self.signature.is_by(&self.key, &statement(role, binding)) {
            return Err(Refusal::Unproven);
        }
        Ok(self.key)
    }
}

fn prove_all(
    signers: &[&dyn Signer],
    purpose: Purpose,
    binding: &Binding,
) -> Result<Vec<Proof>, Error> {
    signers
        .iter()
        .map(|signer| Proof::new(*signer, Role::Published(purpose), binding))
        .collect()
}

fn verify_all(
    proofs: Vec<Proof>,
    purpose: Purpose,
    binding: &Binding,
) -> Result<Vec<PublicKey>, Refusal> {
    // A host has one key for each purpose, and a second only during a rotation.
    if !(1..=2).contains(&proofs.len()) {
        return Err(Refusal::Unproven);
    }

    proofs
        .into_iter()
        .map(|proof| proof.verify(Role::Published(purpose), binding))
        .collect()
}

fn public_halves(signers: &[&dyn Signer]) -> Vec<PublicKey> {
    signers
        .iter()
        .map(|signer| signer.public_key().clone())
        .collect()
}

/// The bytes that a proof signs. The prefix keeps them apart from all else that the key signs.
fn statement(role: Role, binding: &Binding) -> Vec<u8> {
    let role = match role {
        Role::Identity => "identity",
        Role::Published(purpose) => purpose.name(),
    };
    [b"keymat-fleet-key-v1\0", role.as_bytes(), b"\0", &binding.0].concat()
}
