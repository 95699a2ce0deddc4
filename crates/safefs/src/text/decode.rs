//! Decodes a file's bytes into text.
//!
//! The text may be a secret, so every buffer that decoding discards is wiped.

use std::borrow::Cow;
use std::fmt;

use zeroize::{Zeroize, Zeroizing};

use super::{Encoding, lines};

/// A file's text, without its byte-order mark, and converted to UTF-8 if it was UTF-16.
///
/// It is bytes, not a `str`: comments in legacy code pages pass through untouched.
#[derive(Clone, Default)]
pub struct Text {
    bytes: Vec<u8>,
    encoding: Encoding,
}

impl Text {
    /// Decodes a file's bytes.
    pub fn decode(mut bytes: Vec<u8>) -> Result<Self, TextError> {
        match decode_in_place(&mut bytes) {
            Ok(encoding) => Ok(Self { bytes, encoding }),
            Err(error) => {
                bytes.zeroize();
                Err(error)
            }
        }
    }

    /// The text.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Replaces the text, so that its file reads back as the same lines.
    ///
    /// The encoding stays, with one exception: a UTF-8 byte-order mark is dropped when the first
    /// line changes. OpenSSH ignores the line after the mark, and would ignore the new one.
    pub fn set(&mut self, mut text: Vec<u8>) {
        if self.encoding == Encoding::Utf8Bom && first_line(&self.bytes) != first_line(&text) {
            self.encoding = Encoding::Plain;
        }

        // An edit can leave a text that `decode` would refuse or take for another encoding.
        // A blank first line prevents both. It takes two if the text starts with a NUL.
        let is_changed = text != self.bytes;
        while (is_changed && Encoding::detect(&text) != Ok(Encoding::Plain))
            || has_only_bare_returns(&text)
        {
            text.insert(0, b'\n');
        }

        self.bytes = text;
    }

    /// The bytes of a file that holds this text in its encoding.
    pub fn to_file_bytes(&self) -> Cow<'_, [u8]> {
        self.encoding.encode(&self.bytes)
    }

    /// The text, wiped when dropped.
    pub fn into_secret(self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(self.bytes)
    }

    /// How the file was saved.
    pub fn encoding(&self) -> Encoding {
        self.encoding
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Text")
            .field("encoding", &self.encoding)
            .finish_non_exhaustive()
    }
}

/// Why bytes could not be read as text.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TextError {
    /// The byte-order mark says UTF-16, but the rest is not.
    #[error("the file starts as UTF-16 but does not go on so; save it as UTF-8")]
    BrokenUtf16,
    /// UTF-16 without a byte-order mark, UTF-32, or no text at all.
    #[error("the file is binary, UTF-32, or UTF-16 with no byte-order mark; save it as UTF-8")]
    Binary,
    /// Every line ends in a carriage return alone, so OpenSSH sees a single line.
    #[error("its lines end in a bare carriage return (CR); save it with LF line ends")]
    BareCarriageReturns,
}

/// Turns a file's bytes into its text, and returns the encoding that they had.
fn decode_in_place(bytes: &mut Vec<u8>) -> Result<Encoding, TextError> {
    let encoding = Encoding::detect(bytes)?;
    bytes.drain(..encoding.byte_order_mark().len());

    match encoding {
        Encoding::Plain | Encoding::Utf8Bom => {}
        Encoding::Utf16Le => convert_utf16(bytes, u16::from_le_bytes)?,
        Encoding::Utf16Be => convert_utf16(bytes, u16::from_be_bytes)?,
    }

    if has_only_bare_returns(bytes) {
        return Err(TextError::BareCarriageReturns);
    }
    Ok(encoding)
}

/// Replaces the UTF-16 in `bytes` with UTF-8.
fn convert_utf16(bytes: &mut Vec<u8>, to_unit: impl Fn([u8; 2]) -> u16) -> Result<(), TextError> {
    let (pairs, remainder) = bytes.as_chunks::<2>();
    if !remainder.is_empty() {
        return Err(TextError::BrokenUtf16);
    }

    // A UTF-16 unit takes at most three bytes in UTF-8. With that much room the string never
    // grows, which would leave a copy in freed memory.
    let mut text = String::with_capacity(pairs.len() * 3);
    for decoded in char::decode_utf16(pairs.iter().copied().map(to_unit)) {
        let Ok(character) = decoded else {
            text.zeroize();
            return Err(TextError::BrokenUtf16);
        };
        text.push(character);
    }

    bytes.zeroize();
    *bytes = text.into_bytes();
    Ok(())
}

/// Whether the text has several lines, and only CR between them.
fn has_only_bare_returns(text: &[u8]) -> bool {
    let text = text.trim_ascii_end();
    memchr::memchr(b'\n', text).is_none() && memchr::memchr(b'\r', text).is_some()
}

fn first_line(text: &[u8]) -> Option<&[u8]> {
    lines(text).next().map(|line| line.content)
}
