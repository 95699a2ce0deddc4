//! The hub over real connections, and the host's cache.

#![cfg(test)]

mod cache;
mod hub;
mod wire;

use keymat::PrivateKey;

fn key(number: u8) -> PrivateKey {
    PrivateKey::from_ed25519_seed(&[number; 32]).unwrap()
}
