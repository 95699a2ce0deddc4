//! Hashed names: `|1|base64(salt)|base64(HMAC-SHA1(salt, name))`.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::digest::common::Key;
use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hashed {
    salt: [u8; 20],
    digest: [u8; 20],
}

impl Hashed {
    /// Hashes `name` under a fresh salt.
    pub(crate) fn new(name: &[u8]) -> Result<Self, getrandom::Error> {
        let mut salt = [0; 20];
        getrandom::fill(&mut salt)?;
        Ok(Self { salt, digest: digest(keyed(&salt), name) })
    }

    pub(crate) fn parse(field: &[u8]) -> Option<Self> {
        let (salt, rest) = field.strip_prefix(b"|1|")?.split_first_chunk()?;
        Some(Self {
            salt: decode(salt)?,
            digest: decode(rest.strip_prefix(b"|")?.try_into().ok()?)?,
        })
    }

    /// Which of two names this is the hash of. They share the work on the salt.
    pub(crate) fn matches(&self, [first, second]: [&[u8]; 2]) -> [bool; 2] {
        let keyed = keyed(&self.salt);
        [digest(keyed.clone(), first) == self.digest, digest(keyed, second) == self.digest]
    }
}

impl fmt::Display for Hashed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "|1|{}|{}", STANDARD.encode(self.salt), STANDARD.encode(self.digest))
    }
}

fn keyed(salt: &[u8; 20]) -> Hmac<Sha1> {
    // HMAC pads a short key with zeros, and a whole block cannot be of the wrong length.
    let mut block = Key::<Hmac<Sha1>>::default();
    block[..salt.len()].copy_from_slice(salt);
    Hmac::new(&block)
}

fn digest(keyed: Hmac<Sha1>, name: &[u8]) -> [u8; 20] {
    keyed.chain_update(name).finalize().into_bytes().into()
}

fn decode(text: &[u8; 28]) -> Option<[u8; 20]> {
    let mut bytes = [0; 21];
    let length = STANDARD.decode_slice(text, &mut bytes).ok()?;
    bytes[..length].try_into().ok()
}
