//! The hub over real connections, and the host's cache.

#![cfg(test)]

mod cache;
mod hub;
mod wire;

use keymat::PrivateKey;

/// A key that is the same for the same `number`.
fn key(number: u8) -> PrivateKey {
    PrivateKey::from_ed25519_seed(&[number; 32]).unwrap()
}
