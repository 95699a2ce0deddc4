//! Tells from a line's text that it cannot name a key, so that a decision need not parse it.
//!
//! Every spelling of a key holds the same core bytes. Where they start within base64's groups of
//! three varies, so there are three ways in which they can appear in a line.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::PublicKey;
use memchr::memmem::Finder;

use crate::listing::core_of;

pub(crate) struct Sieve {
    encodings: Vec<Finder<'static>>,
}

impl Sieve {
    pub(crate) fn new<'a>(keys: impl IntoIterator<Item = &'a PublicKey>) -> Self {
        let mut encodings = Vec::new();
        for key in keys {
            for sample in core_of(key).windows(SAMPLE_LEN).take(3) {
                encodings.push(Finder::new(&STANDARD.encode(sample)).into_owned());
            }
        }
        Self { encodings }
    }

    /// It is `false` only if the line names none of the keys.
    pub(crate) fn may_name(&self, line: &[u8]) -> bool {
        // sshd's decoder skips these bytes, so they could stand in the middle of a sample.
        let may_be_split = memchr::memchr3(b'\r', 0x0b, 0x0c, line).is_some();

        may_be_split
            || self
                .encodings
                .iter()
                .any(|encoding| encoding.find(line).is_some())
    }
}

/// A multiple of three, so that a sample's base64 does not depend on the bytes around it.
const SAMPLE_LEN: usize = 12;
