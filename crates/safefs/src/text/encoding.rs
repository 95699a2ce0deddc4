//! The encodings of text files, which are told apart by their byte-order marks.

use std::borrow::Cow;
use std::fmt;

use super::TextError;

/// How a text file was saved.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Encoding {
    /// No byte-order mark: ASCII, UTF-8 or a legacy code page.
    #[default]
    Plain,
    /// UTF-8 after a byte-order mark.
    Utf8Bom,
    /// Little-endian UTF-16 after a byte-order mark.
    Utf16Le,
    /// Big-endian UTF-16 after a byte-order mark.
    Utf16Be,
}

impl Encoding {
    /// Turns text back into a file's bytes, byte-order mark included.
    pub fn encode(self, text: &[u8]) -> Cow<'_, [u8]> {
        match self {
            Self::Plain => Cow::Borrowed(text),
            Self::Utf8Bom => Cow::Owned([UTF8_BOM, text].concat()),
            Self::Utf16Le => Cow::Owned(encode_utf16(UTF16_LE_BOM, text, u16::to_le_bytes)),
            Self::Utf16Be => Cow::Owned(encode_utf16(UTF16_BE_BOM, text, u16::to_be_bytes)),
        }
    }

    /// How OpenSSH misreads a file in this encoding, and the remedy. `None` if it reads it well.
    pub fn openssh_incompatibility(self) -> Option<&'static str> {
        match self {
            Self::Plain => None,
            Self::Utf8Bom => Some(
                "OpenSSH ignores the first line because of the byte-order mark (BOM); \
                 save the file as UTF-8 without one",
            ),
            Self::Utf16Le | Self::Utf16Be => Some(
                "OpenSSH ignores every line that is saved as UTF-16; \
                 save the file as UTF-8 without a byte-order mark (BOM)",
            ),
        }
    }

    /// The same as [`Self::openssh_incompatibility`].
    #[deprecated(note = "renamed to `openssh_incompatibility`")]
    pub fn openssh_trouble(self) -> Option<&'static str> {
        self.openssh_incompatibility()
    }

    /// Recognises the encoding from the first bytes of a file.
    pub(super) fn detect(start: &[u8]) -> Result<Self, TextError> {
        match start {
            // The mark of little-endian UTF-32, which starts like that of UTF-16.
            [0xff, 0xfe, 0, 0, ..] => Err(TextError::Binary),
            // ASCII saved as UTF-16 or UTF-32 has a NUL in its first two bytes.
            [0, ..] | [_, 0, ..] => Err(TextError::Binary),
            _ if start.starts_with(UTF8_BOM) => Ok(Self::Utf8Bom),
            _ if start.starts_with(UTF16_LE_BOM) => Ok(Self::Utf16Le),
            _ if start.starts_with(UTF16_BE_BOM) => Ok(Self::Utf16Be),
            _ => Ok(Self::Plain),
        }
    }

    /// The bytes that a file in this encoding starts with.
    pub(super) fn byte_order_mark(self) -> &'static [u8] {
        match self {
            Self::Plain => b"",
            Self::Utf8Bom => UTF8_BOM,
            Self::Utf16Le => UTF16_LE_BOM,
            Self::Utf16Be => UTF16_BE_BOM,
        }
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Plain => "plain text",
            Self::Utf8Bom => "UTF-8 with a byte-order mark",
            Self::Utf16Le => "UTF-16LE",
            Self::Utf16Be => "UTF-16BE",
        })
    }
}

fn encode_utf16(byte_order_mark: &[u8], text: &[u8], to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    let text = String::from_utf8_lossy(text);
    let mut bytes = byte_order_mark.to_vec();
    bytes.extend(text.encode_utf16().flat_map(to_bytes));
    bytes
}

pub(super) const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";
pub(super) const UTF16_LE_BOM: &[u8] = b"\xff\xfe";
pub(super) const UTF16_BE_BOM: &[u8] = b"\xfe\xff";
