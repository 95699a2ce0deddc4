//! The RFC 4251 data types, read without copying.
//!
//! Signatures and revocations concern the exact bytes received, and a
//! revocation list can outgrow the message size that `ssh-encoding` allows.

/// The bytes ended early, went on too long, or broke a rule of their type.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Malformed;

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_be_bytes)
    }

    pub(crate) fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_be_bytes)
    }

    pub(crate) fn string(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.u32()? as usize;
        self.0.split_off(..length).ok_or(Malformed)
    }

    /// A string that OpenSSH handles as C text, where a NUL could hide a suffix.
    pub(crate) fn text(&mut self) -> Result<&'a [u8], Malformed> {
        Some(self.string()?)
            .filter(|text| !text.contains(&0))
            .ok_or(Malformed)
    }

    /// A non-negative integer, without leading zeros.
    pub(crate) fn mpint(&mut self) -> Result<&'a [u8], Malformed> {
        match self.string()? {
            [0x80..=0xff, ..] => Err(Malformed),
            bytes => Ok(strip_zeros(bytes)),
        }
    }

    /// A string that holds further fields.
    pub(crate) fn nested(&mut self) -> Result<Self, Malformed> {
        self.string().map(Self)
    }

    pub(crate) fn rest(self) -> &'a [u8] {
        self.0
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn finish(self) -> Result<(), Malformed> {
        if self.is_empty() {
            Ok(())
        } else {
            Err(Malformed)
        }
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Malformed)?;
        self.0 = rest;
        Ok(*array)
    }
}

pub(crate) trait Writer {
    fn put_length(&mut self, length: usize);
    fn put_string(&mut self, bytes: &[u8]);
    fn put_mpint(&mut self, magnitude: &[u8]);
}

impl Writer for Vec<u8> {
    fn put_length(&mut self, length: usize) {
        // Nothing here nears 4 GiB; if it did, no reader would accept the result.
        self.extend(u32::try_from(length).unwrap_or(u32::MAX).to_be_bytes());
    }

    fn put_string(&mut self, bytes: &[u8]) {
        self.put_length(bytes.len());
        self.extend_from_slice(bytes);
    }

    fn put_mpint(&mut self, magnitude: &[u8]) {
        let magnitude = strip_zeros(magnitude);
        let sign: &[u8] = if matches!(magnitude, [0x80..=0xff, ..]) {
            &[0]
        } else {
            &[]
        };
        self.put_length(sign.len() + magnitude.len());
        self.extend_from_slice(sign);
        self.extend_from_slice(magnitude);
    }
}

fn strip_zeros(mut bytes: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = bytes {
        bytes = rest;
    }
    bytes
}
