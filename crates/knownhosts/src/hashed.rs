//! Hashed names: `|1|base64(salt)|base64(HMAC-SHA1(salt, name))`.
//!
//! A lookup does this for every line. So the digest is never decoded, and the names are
//! padded once and fed straight to SHA-1's compression function: going through the
//! `hmac` crate's buffers, as new hashes and the tests do, takes twice as long.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use sha1::block_api::compress;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hashed {
    salt: [u8; 20],
    /// In base64, as written.
    digest: [u8; 28],
}

/// A name as the blocks that follow HMAC's key block.
#[derive(Clone, Debug)]
pub(crate) struct Padded(Vec<[u8; 64]>);

impl Padded {
    pub(crate) fn new(name: &[u8]) -> Self {
        let mut bytes = [name, &[0x80]].concat();
        bytes.resize((bytes.len() + 8).next_multiple_of(64) - 8, 0);
        bytes.extend((8 * (64 + name.len() as u64)).to_be_bytes());
        Self(bytes.as_chunks().0.to_vec())
    }
}

impl Hashed {
    /// Hashes `name` under a fresh salt.
    pub(crate) fn new(name: &[u8]) -> Result<Self, getrandom::Error> {
        let mut salt = [0; 20];
        getrandom::fill(&mut salt)?;
        Ok(Self {
            salt,
            digest: encode(&hmac(&salt, name)),
        })
    }

    pub(crate) fn parse(field: &[u8]) -> Option<Self> {
        let (salt, rest) = field.strip_prefix(b"|1|")?.split_first_chunk()?;
        Some(Self {
            salt: decode(salt)?,
            digest: rest.strip_prefix(b"|")?.try_into().ok()?,
        })
    }

    /// Whether any name could match: [`Self::parse`] does not look at the digest.
    pub(crate) fn is_sound(&self) -> bool {
        decode(&self.digest).is_some()
    }

    /// Which of two names this is the hash of. They share the work on the salt.
    pub(crate) fn matches(&self, names: &[Padded; 2]) -> [bool; 2] {
        let [inner, outer] = [0x36, 0x5c].map(|pad| {
            let mut block = [pad; 64];
            block
                .iter_mut()
                .zip(self.salt)
                .for_each(|(byte, salt)| *byte ^= salt);
            after(SHA1_START, &[block])
        });
        let blocks = names.each_ref().map(|name| {
            let mut block = AFTER_DIGEST;
            block[..20].copy_from_slice(&to_bytes(after(inner, &name.0)));
            block
        });
        blocks.map(|block| {
            let found = to_bytes(after(outer, &[block]));
            found[0] >> 2 == SEXTETS[usize::from(self.digest[0])] && encode(&found) == self.digest
        })
    }
}

impl fmt::Display for Hashed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "|1|{}|{}",
            STANDARD.encode(self.salt),
            self.digest.escape_ascii()
        )
    }
}

fn hmac(salt: &[u8; 20], name: &[u8]) -> [u8; 20] {
    // HMAC pads a short key with zeros, and a whole block cannot be of the wrong length.
    let mut key = [0; 64];
    key[..salt.len()].copy_from_slice(salt);
    Hmac::<Sha1>::new(&key.into())
        .chain_update(name)
        .finalize()
        .into_bytes()
        .into()
}

fn after(mut state: [u32; 5], blocks: &[[u8; 64]]) -> [u32; 5] {
    compress(&mut state, blocks);
    state
}

fn to_bytes(state: [u32; 5]) -> [u8; 20] {
    let mut bytes = [0; 20];
    bytes.copy_from_slice(state.map(u32::to_be_bytes).as_flattened());
    bytes
}

fn encode(bytes: &[u8; 20]) -> [u8; 28] {
    let mut text = [0; 28];
    // Twenty bytes always fit.
    _ = STANDARD.encode_slice(bytes, &mut text);
    text
}

fn decode(text: &[u8; 28]) -> Option<[u8; 20]> {
    let (mut bytes, mut seen) = ([0; 21], 0);
    for (group, out) in text[..27].chunks(4).zip(bytes.as_chunks_mut::<3>().0) {
        let mut bits = 0_u32;
        for (&letter, shift) in group.iter().zip([18, 12, 6, 0]) {
            let sextet = SEXTETS[usize::from(letter)];
            seen |= sextet;
            bits |= u32::from(sextet) << shift;
        }
        out.copy_from_slice(&bits.to_be_bytes()[1..]);
    }
    let [bytes @ .., spare] = bytes;
    (seen < 64 && spare == 0 && text[27] == b'=').then_some(bytes)
}

const SHA1_START: [u32; 5] = [
    0x6745_2301,
    0xefcd_ab89,
    0x98ba_dcfe,
    0x1032_5476,
    0xc3d2_e1f0,
];

/// The outer hash's last block: room for a digest, then the padding for 84 bytes.
const AFTER_DIGEST: [u8; 64] = {
    let mut block = [0; 64];
    block[20] = 0x80;
    [block[62], block[63]] = (84_u16 * 8).to_be_bytes();
    block
};

/// Each base64 letter's value, and 255 for other bytes.
const SEXTETS: [u8; 256] = {
    let letters = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let (mut table, mut value) = ([255; 256], 0);
    while value < 64 {
        table[letters[value as usize] as usize] = value;
        value += 1;
    }
    table
};

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(testkit::seeded(2000))]

        #[test]
        fn matching_agrees_with_the_hmac_crate(salt: [u8; 20], name in ".{0,140}") {
            let hashed = Hashed { salt, digest: encode(&hmac(&salt, name.as_bytes())) };
            let names = [&name, &format!("{name}x")].map(|name| Padded::new(name.as_bytes()));
            prop_assert_eq!(hashed.matches(&names), [true, false]);
        }

        #[test]
        fn decoding_agrees_with_the_base64_crate(bytes: [u8; 20], at in 0..28_usize, letter: u8) {
            let mut text = encode(&bytes);
            prop_assert_eq!(decode(&text), Some(bytes));
            text[at] = letter;
            prop_assert_eq!(decode(&text), STANDARD.decode(text).ok().and_then(|b| b.try_into().ok()));
        }
    }
}
