//! The data types of the SSH wire format (RFC 4251, section 5), read without copying.
//!
//! `ssh-encoding` is not used here, for two reasons. Signatures and revocations concern the exact
//! bytes that were received, and a revocation list can be larger than that crate allows.

/// The bytes ended early, went on too long, or broke a rule of their type.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Malformed;

/// A cursor that holds the bytes not yet read.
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

    /// Any bytes, after their length as a `u32`.
    pub(crate) fn string(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.u32()? as usize;
        self.0.split_off(..length).ok_or(Malformed)
    }

    /// A string without a NUL.
    ///
    /// OpenSSH handles these fields as C strings, where a NUL would hide whatever follows it.
    pub(crate) fn c_string(&mut self) -> Result<&'a [u8], Malformed> {
        let string = self.string()?;
        if string.contains(&0) {
            return Err(Malformed);
        }
        Ok(string)
    }

    /// A string that may end in one NUL, which is dropped, as by OpenSSH's `sshbuf_get_cstring`.
    pub(crate) fn terminated_string(&mut self) -> Result<&'a [u8], Malformed> {
        let string = self.string()?;
        let string = string.strip_suffix(b"\0").unwrap_or(string);
        if string.contains(&0) {
            return Err(Malformed);
        }
        Ok(string)
    }

    /// A non-negative integer, returned as big-endian bytes without leading zeros.
    pub(crate) fn mpint(&mut self) -> Result<&'a [u8], Malformed> {
        let bytes = self.string()?;
        if has_sign_bit(bytes) {
            return Err(Malformed);
        }

        // OpenSSH counts padding against its limit. A number that is itself too large is left to
        // the caller, which can say so.
        let magnitude = strip_zeros(bytes);
        if bytes.len() > MAX_MPINT_LEN + 1 && magnitude.len() <= MAX_MPINT_LEN {
            return Err(Malformed);
        }
        Ok(magnitude)
    }

    /// A string that holds further fields.
    pub(crate) fn nested(&mut self) -> Result<Self, Malformed> {
        self.string().map(Self)
    }

    /// The bytes not yet read.
    pub(crate) fn rest(self) -> &'a [u8] {
        self.0
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// Fails if any bytes are left over.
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

/// Appends the wire format's data types to a buffer.
pub(crate) trait Writer {
    /// Appends a length or a count, as a `u32`.
    fn put_length(&mut self, length: usize);

    /// Appends `bytes` after their length.
    fn put_string(&mut self, bytes: &[u8]);

    /// Appends a non-negative big-endian integer, in its shortest form.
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
        // A leading zero keeps a number whose top bit is set from reading as negative.
        let sign: &[u8] = if has_sign_bit(magnitude) { &[0] } else { &[] };

        self.put_length(sign.len() + magnitude.len());
        self.extend_from_slice(sign);
        self.extend_from_slice(magnitude);
    }
}

fn has_sign_bit(integer: &[u8]) -> bool {
    matches!(integer, [0x80..=0xff, ..])
}

pub(crate) fn strip_zeros(mut bytes: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = bytes {
        bytes = rest;
    }
    bytes
}

/// The most bytes that OpenSSH reads in an integer, apart from one leading zero.
pub(crate) const MAX_MPINT_LEN: usize = 2048;
