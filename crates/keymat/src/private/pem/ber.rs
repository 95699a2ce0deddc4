//! The little of ASN.1 that keys need (ITU-T X.690).
//!
//! The `der` crate is not used for reading, because it insists on the one canonical encoding.
//! OpenSSL does not, so keys with padded numbers or long-winded lengths are in use.

use pkcs8::ObjectIdentifier;
use zeroize::Zeroizing;

use crate::wire::Malformed;

/// A cursor over a series of values.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// The tag of the next value, if there is one.
    pub(super) fn peek(self) -> Option<u8> {
        self.0.first().copied()
    }

    /// The contents of the next value, which must have this tag.
    pub(super) fn read(&mut self, tag: u8) -> Result<&'a [u8], Malformed> {
        if self.peek() != Some(tag) {
            return Err(Malformed);
        }
        self.read_any(MAX_DEPTH)
    }

    /// Like [`Self::read`], for a value that may be left out.
    pub(super) fn optional(&mut self, tag: u8) -> Result<Option<&'a [u8]>, Malformed> {
        if self.peek() != Some(tag) {
            return Ok(None);
        }
        self.read(tag).map(Some)
    }

    pub(super) fn sequence(&mut self) -> Result<Self, Malformed> {
        self.read(SEQUENCE).map(Self)
    }

    /// A big-endian integer without leading zeros. OpenSSL too ignores the sign of a key's numbers.
    pub(super) fn unsigned(&mut self) -> Result<&'a [u8], Malformed> {
        self.read(INTEGER).map(strip_zeros)
    }

    pub(super) fn u32(&mut self) -> Result<u32, Malformed> {
        let digits = self.unsigned()?;
        number(digits).ok_or(Malformed)
    }

    pub(super) fn oid(&mut self) -> Result<ObjectIdentifier, Malformed> {
        ObjectIdentifier::from_bytes(self.read(OID)?).map_err(|_| Malformed)
    }

    /// A string of whole bytes.
    pub(super) fn bit_string(&mut self) -> Result<&'a [u8], Malformed> {
        match self.read(BIT_STRING)? {
            [0, bytes @ ..] => Ok(bytes),
            _ => Err(Malformed),
        }
    }

    /// Fails if any bytes are left over.
    pub(super) fn finish(self) -> Result<(), Malformed> {
        if !self.0.is_empty() {
            return Err(Malformed);
        }
        Ok(())
    }

    fn read_any(&mut self, depth: u8) -> Result<&'a [u8], Malformed> {
        let tag = *self.0.split_off_first().ok_or(Malformed)?;

        let length = match *self.0.split_off_first().ok_or(Malformed)? {
            short @ ..INDEFINITE => u32::from(short),
            INDEFINITE if tag & CONSTRUCTED != 0 => return self.read_to_end_marker(depth),
            INDEFINITE => return Err(Malformed),
            long => {
                let digit_count = usize::from(long - INDEFINITE);
                let digits = self.0.split_off(..digit_count).ok_or(Malformed)?;
                number(digits).ok_or(Malformed)?
            }
        };
        self.0.split_off(..length as usize).ok_or(Malformed)
    }

    /// Reads contents of indefinite length, which two zero bytes end.
    fn read_to_end_marker(&mut self, depth: u8) -> Result<&'a [u8], Malformed> {
        let depth = depth.checked_sub(1).ok_or(Malformed)?;
        let start = self.0;

        loop {
            if let Some(rest) = self.0.strip_prefix(&[0, 0]) {
                let contents = &start[..start.len() - self.0.len()];
                self.0 = rest;
                return Ok(contents);
            }
            self.read_any(depth)?;
        }
    }
}

/// An encoded value, which may be part of a private key.
pub(super) type Value = Zeroizing<Vec<u8>>;

/// Encodes a value in DER. Its contents are `parts`, one after the other.
pub(super) fn encode(tag: u8, parts: &[&[u8]]) -> Value {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    let length_bytes = length.to_be_bytes();
    let digits = strip_zeros(&length_bytes);

    // With room to spare the buffer never grows, which would leave a copy in freed memory.
    let mut value = Zeroizing::new(Vec::with_capacity(length + 16));
    value.push(tag);
    match u8::try_from(length) {
        Ok(short @ ..INDEFINITE) => value.push(short),
        _ => {
            #[expect(clippy::cast_possible_truncation, reason = "there are at most eight")]
            value.push(INDEFINITE + digits.len() as u8);
            value.extend_from_slice(digits);
        }
    }

    for part in parts {
        value.extend_from_slice(part);
    }
    value
}

pub(super) fn encode_unsigned(magnitude: &[u8]) -> Value {
    match strip_zeros(magnitude) {
        digits @ [..0x80, ..] => encode(INTEGER, &[digits]),
        // Zero needs a digit, and a number whose top bit is set would read as negative.
        digits => encode(INTEGER, &[&[0], digits]),
    }
}

pub(super) fn encode_oid(oid: ObjectIdentifier) -> Value {
    encode(OID, &[oid.as_bytes()])
}

pub(super) fn encode_bit_string(bytes: &[u8]) -> Value {
    let unused_bits = 0;
    encode(BIT_STRING, &[&[unused_bits], bytes])
}

fn number(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |number: u32, &digit| {
        Some(number.checked_mul(256)? + u32::from(digit))
    })
}

pub(super) fn strip_zeros(mut bytes: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = bytes {
        bytes = rest;
    }
    bytes
}

pub(super) const INTEGER: u8 = 0x02;
pub(super) const OCTET_STRING: u8 = 0x04;
pub(super) const NULL: u8 = 0x05;
pub(super) const OID: u8 = 0x06;
pub(super) const SEQUENCE: u8 = 0x30;
/// The constructed fields `[0]` and `[1]`.
pub(super) const FIELD_0: u8 = 0xa0;
pub(super) const FIELD_1: u8 = 0xa1;
const BIT_STRING: u8 = 0x03;

/// The bit of a tag that says that the value holds other values.
const CONSTRUCTED: u8 = 0x20;
/// The length byte that gives no length. Those above it count the digits that follow.
const INDEFINITE: u8 = 0x80;
/// No key nests deeper, and the limit bounds the recursion.
const MAX_DEPTH: u8 = 8;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_to_give_a_length_is_read() {
        let encodings: [&[u8]; 3] = [
            b"\x30\x03\x02\x01\x07",
            b"\x30\x83\0\0\x05\x02\x81\x02\0\x07",
            b"\x30\x80\x02\x01\x07\0\0",
        ];
        for encoding in encodings {
            let mut sequence = Reader::new(encoding).sequence().unwrap();
            assert_eq!(sequence.u32(), Ok(7));
            assert_eq!(sequence.finish(), Ok(()));
        }
    }

    #[test]
    fn endless_nesting_is_refused() {
        let nested = b"\x30\x80".repeat(100_000);
        assert!(Reader::new(&nested).sequence().is_err());
    }

    #[test]
    fn integers_are_written_in_their_shortest_form() {
        assert_eq!(*encode_unsigned(&[]), [2, 1, 0]);
        assert_eq!(*encode_unsigned(&[0, 0x7f]), [2, 1, 0x7f]);
        assert_eq!(*encode_unsigned(&[0x80]), [2, 2, 0, 0x80]);
        assert_eq!(encode_unsigned(&[1; 256])[..4], [2, 0x82, 1, 0]);
    }
}
