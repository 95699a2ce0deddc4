//! Hashed host names, which are written `|1|base64(salt)|base64(HMAC-SHA1(salt, name))`.
//!
//! Each line has its own salt, so a lookup must compute an HMAC for every hashed line. To make
//! that fast, matching builds HMAC (RFC 2104) directly on SHA-1's compression function, from
//! names that were padded in advance. Going through the `hmac` crate takes twice as long, so that
//! crate only makes new hashes and checks this code in the tests.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use sha1::block_api::compress;

/// The hosts field of a hashed line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HashedName {
    salt: [u8; DIGEST_LEN],
    /// The digest stays in base64, which saves decoding it on every line.
    digest: [u8; ENCODED_LEN],
}

impl HashedName {
    /// Hashes `name` under a fresh salt.
    pub(crate) fn new(name: &[u8]) -> Result<Self, getrandom::Error> {
        let mut salt = [0; DIGEST_LEN];
        getrandom::fill(&mut salt)?;

        let digest = encode(&hmac(&salt, name));
        Ok(Self { salt, digest })
    }

    /// Parses a hosts field. Of the digest, only the length is checked.
    pub(crate) fn parse(field: &[u8]) -> Option<Self> {
        let (salt, rest) = field.strip_prefix(b"|1|")?.split_first_chunk()?;
        Some(Self {
            salt: decode(salt)?,
            digest: *rest.strip_prefix(b"|")?.as_array()?,
        })
    }

    /// Whether the digest is valid base64. If it is not, no name can match.
    pub(crate) fn has_valid_digest(&self) -> bool {
        decode(&self.digest).is_some()
    }

    /// For each of two names, whether this is its hash.
    ///
    /// The names are tried together so that they share the work on the salt.
    pub(crate) fn matches(&self, names: &[PaddedName; 2]) -> [bool; 2] {
        let inner = self.keyed_state(INNER_PAD);
        let outer = self.keyed_state(OUTER_PAD);

        let outer_blocks = names.each_ref().map(|name| {
            let inner_digest = inner.update(&name.0).to_digest();
            let mut block = LAST_OUTER_BLOCK;
            block[..DIGEST_LEN].copy_from_slice(&inner_digest);
            block
        });

        outer_blocks.map(|block| self.has_digest(&outer.update(&[block]).to_digest()))
    }

    /// SHA-1's state after HMAC's first block, which is the salt XORed with `pad`.
    fn keyed_state(&self, pad: u8) -> Sha1State {
        let mut block = [pad; BLOCK_LEN];
        for (byte, salt) in block.iter_mut().zip(self.salt) {
            *byte ^= salt;
        }
        Sha1State::INITIAL.update(&[block])
    }

    fn has_digest(&self, digest: &[u8; DIGEST_LEN]) -> bool {
        // The first six bits rule out 63 lines in 64, without the cost of encoding.
        let first_bits = BASE64_VALUES[usize::from(self.digest[0])];
        digest[0] >> 2 == first_bits && encode(digest) == self.digest
    }
}

impl fmt::Display for HashedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let salt = STANDARD.encode(self.salt);
        write!(f, "|1|{salt}|{}", self.digest.escape_ascii())
    }
}

/// A name with SHA-1's padding (RFC 3174, section 4), ready to follow HMAC's first block.
#[derive(Clone, Debug)]
pub(crate) struct PaddedName(Vec<[u8; BLOCK_LEN]>);

impl PaddedName {
    pub(crate) fn new(name: &[u8]) -> Self {
        // The length that ends the padding counts HMAC's first block too.
        let bit_length = (8 * (BLOCK_LEN + name.len()) as u64).to_be_bytes();

        let mut bytes = [name, &[PADDING_START]].concat();
        let padded_len = (bytes.len() + bit_length.len()).next_multiple_of(BLOCK_LEN);
        bytes.resize(padded_len - bit_length.len(), 0);
        bytes.extend(bit_length);

        let (blocks, _) = bytes.as_chunks();
        Self(blocks.to_vec())
    }
}

/// The five words that SHA-1 carries from one block to the next.
#[derive(Clone, Copy)]
struct Sha1State([u32; 5]);

impl Sha1State {
    /// From RFC 3174, section 6.1.
    const INITIAL: Self = Self([
        0x6745_2301,
        0xefcd_ab89,
        0x98ba_dcfe,
        0x1032_5476,
        0xc3d2_e1f0,
    ]);

    fn update(mut self, blocks: &[[u8; BLOCK_LEN]]) -> Self {
        compress(&mut self.0, blocks);
        self
    }

    /// The digest, provided that the last block ended with the padding.
    fn to_digest(self) -> [u8; DIGEST_LEN] {
        let mut digest = [0; DIGEST_LEN];
        digest.copy_from_slice(self.0.map(u32::to_be_bytes).as_flattened());
        digest
    }
}

fn hmac(salt: &[u8; DIGEST_LEN], name: &[u8]) -> [u8; DIGEST_LEN] {
    // HMAC pads a short key with zeros. Doing that here lets us use the infallible constructor.
    let mut key = [0; BLOCK_LEN];
    key[..salt.len()].copy_from_slice(salt);

    Hmac::<Sha1>::new(&key.into())
        .chain_update(name)
        .finalize()
        .into_bytes()
        .into()
}

fn encode(bytes: &[u8; DIGEST_LEN]) -> [u8; ENCODED_LEN] {
    let mut text = [0; ENCODED_LEN];
    // This fails only if the buffer is too short, and twenty bytes always fit.
    let _ = STANDARD.encode_slice(bytes, &mut text);
    text
}

/// Decodes exactly twenty bytes of base64, which a lookup does for the salt of every line.
fn decode(text: &[u8; ENCODED_LEN]) -> Option<[u8; DIGEST_LEN]> {
    let [letters @ .., padding] = text;

    // Four letters give three bytes, so the output has one spare byte at its end.
    let mut bytes = [0; DIGEST_LEN + 1];
    let (triples, _) = bytes.as_chunks_mut::<3>();

    // All the values are ORed together, so that one test at the end finds any invalid letter.
    let mut all_values = 0;
    for (group, triple) in letters.chunks(4).zip(triples) {
        let mut bits = 0_u32;
        for (&letter, shift) in group.iter().zip([18, 12, 6, 0]) {
            let value = BASE64_VALUES[usize::from(letter)];
            all_values |= value;
            bits |= u32::from(value) << shift;
        }
        triple.copy_from_slice(&bits.to_be_bytes()[1..]);
    }

    // In canonical base64 the bits that are left over are zero (RFC 4648, section 3.5).
    let [bytes @ .., spare] = bytes;
    if all_values < 64 && spare == 0 && *padding == b'=' {
        Some(bytes)
    } else {
        None
    }
}

/// The length of a SHA-1 digest, and of a salt.
const DIGEST_LEN: usize = 20;
/// The length of a digest or a salt in base64, with its one `=`.
const ENCODED_LEN: usize = 28;
const BLOCK_LEN: usize = 64;

/// `ipad` and `opad` of RFC 2104, section 2.
const INNER_PAD: u8 = 0x36;
const OUTER_PAD: u8 = 0x5c;

/// The one bit, then zeros, with which SHA-1's padding starts.
const PADDING_START: u8 = 0x80;

/// The last block of HMAC's outer hash: room for the inner digest, then SHA-1's padding.
const LAST_OUTER_BLOCK: [u8; BLOCK_LEN] = {
    let bit_length = (8 * (BLOCK_LEN + DIGEST_LEN) as u64).to_be_bytes();

    let mut block = [0; BLOCK_LEN];
    block[DIGEST_LEN] = PADDING_START;
    let (_, length_field) = block.split_at_mut(BLOCK_LEN - bit_length.len());
    length_field.copy_from_slice(&bit_length);
    block
};

/// The value of each base64 letter. Every other byte has the value 255.
const BASE64_VALUES: [u8; 256] = {
    let letters = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

    let mut table = [255; 256];
    let mut value = 0;
    while value < 64 {
        table[letters[value as usize] as usize] = value;
        value += 1;
    }
    table
};

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config {
            cases: 2000,
            rng_seed: RngSeed::Fixed(22),
            failure_persistence: None,
            ..Config::default()
        })]

        #[test]
        fn matching_agrees_with_the_hmac_crate(salt: [u8; 20], name in ".{0,140}") {
            let hashed = HashedName { salt, digest: encode(&hmac(&salt, name.as_bytes())) };
            let names = [&name, &format!("{name}x")].map(|name| PaddedName::new(name.as_bytes()));
            prop_assert_eq!(hashed.matches(&names), [true, false]);
        }

        #[test]
        fn decoding_agrees_with_the_base64_crate(bytes: [u8; 20], at in 0..28_usize, letter: u8) {
            let mut text = encode(&bytes);
            prop_assert_eq!(decode(&text), Some(bytes));

            text[at] = letter;
            let expected = STANDARD.decode(text).ok().and_then(|bytes| bytes.try_into().ok());
            prop_assert_eq!(decode(&text), expected);
        }
    }
}
