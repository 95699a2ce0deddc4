//! Showing that a host holds each key that it publishes.

use challenge::Binding;
use keymat::{PublicKey, Signer};
use serde::{Deserialize, Serialize};

use super::Refusal;
use crate::{Address, Error, Keys, Purpose, Seal, text};

/// What a host would publish, with the private halves to prove it by.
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

impl Offer<'_> {
    /// Signs with each key, for one connection.
    pub fn prove(&self, binding: &Binding) -> Result<Publication, Error> {
        let prove = |keys: &[&dyn Signer], purpose: Purpose| {
            keys.iter()
                .map(|key| Proof::new(*key, purpose.name(), binding))
                .collect::<Result<_, _>>()
        };
        Ok(Publication {
            address: self.address.clone(),
            host_to_host: prove(&self.host_to_host, Purpose::HostToHost)?,
            ingress: prove(&self.ingress, Purpose::Ingress)?,
        })
    }

    pub(crate) fn keys(&self) -> Keys {
        let public =
            |keys: &[&dyn Signer]| keys.iter().map(|key| key.public_key().clone()).collect();
        Keys {
            host_to_host: public(&self.host_to_host),
            ingress: public(&self.ingress),
        }
    }
}

impl std::fmt::Debug for Offer<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Offer")
            .field(&self.address)
            .field(&self.keys())
            .finish()
    }
}

impl Publication {
    /// The address and the keys, if there are one or two for each purpose and all are proven.
    pub fn verify(self, binding: &Binding) -> Result<(Option<Address>, Keys), Refusal> {
        let verify = |proofs: Vec<Proof>, purpose: Purpose| match proofs.len() {
            1 | 2 => proofs
                .into_iter()
                .map(|proof| proof.verify(purpose.name(), binding))
                .collect(),
            _ => Err(Refusal::Unproven),
        };
        let host_to_host = verify(self.host_to_host, Purpose::HostToHost)?;
        Ok((
            self.address,
            Keys {
                host_to_host,
                ingress: verify(self.ingress, Purpose::Ingress)?,
            },
        ))
    }
}

impl Proof {
    pub(crate) const IDENTITY: &str = "identity";

    pub(crate) fn new(signer: &dyn Signer, role: &str, binding: &Binding) -> Result<Self, Error> {
        let signature = Seal::new(signer, &statement(role, binding))?;
        Ok(Self {
            key: signer.public_key().clone(),
            signature,
        })
    }

    pub(crate) fn verify(self, role: &str, binding: &Binding) -> Result<PublicKey, Refusal> {
        let is_proven = self.signature.is_by(&self.key, &statement(role, binding));
        is_proven.then_some(self.key).ok_or(Refusal::Unproven)
    }
}

fn statement(role: &str, binding: &Binding) -> Vec<u8> {
    [b"keymat-fleet-key-v1\0", role.as_bytes(), b"\0", &binding.0].concat()
}
