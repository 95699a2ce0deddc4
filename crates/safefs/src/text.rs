use std::borrow::Cow;
use std::fmt;

use zeroize::{Zeroize, Zeroizing};

/// A file's text, freed of its byte-order mark and converted from UTF-16.
///
/// It is bytes, not a `str`: comments in legacy code pages pass through untouched.
#[derive(Clone, Default)]
pub struct Text {
    bytes: Vec<u8>,
    encoding: Encoding,
}

/// How a text file was saved.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub enum Encoding {
    /// No byte-order mark: ASCII, UTF-8 or a legacy code page.
    #[default]
    Plain,
    /// UTF-8 behind a byte-order mark.
    Utf8Bom,
    /// Little-endian UTF-16 behind a byte-order mark.
    Utf16Le,
    /// Big-endian UTF-16 behind a byte-order mark.
    Utf16Be,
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

impl Text {
    /// Decodes a file's bytes.
    pub fn decode(mut bytes: Vec<u8>) -> Result<Self, TextError> {
        let encoding = Encoding::detect(&bytes).inspect_err(|_| bytes.zeroize())?;
        let body = &bytes[encoding.mark().len()..];
        match encoding {
            Encoding::Plain | Encoding::Utf8Bom => drop(bytes.drain(..encoding.mark().len())),
            Encoding::Utf16Le | Encoding::Utf16Be => {
                let converted = from_utf16(body, encoding);
                bytes.zeroize();
                bytes = converted?;
            }
        }
        if has_only_bare_returns(&bytes) {
            bytes.zeroize();
            return Err(TextError::BareCarriageReturns);
        }
        Ok(Self { bytes, encoding })
    }

    /// The text.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Replaces the text, so that its file reads back as the same lines.
    ///
    /// The encoding stays. Only a UTF-8 byte-order mark goes when the first line does,
    /// since OpenSSH would ignore whichever line came to stand behind it.
    pub fn set(&mut self, mut text: Vec<u8>) {
        let first = |text| crate::lines(text).next().map(|line| line.content);
        if self.encoding == Encoding::Utf8Bom && first(&self.bytes) != first(&text) {
            self.encoding = Encoding::Plain;
        }
        let is_changed = text != self.bytes;
        // It takes two if the text starts with a NUL.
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

impl Encoding {
    /// Turns text back into a file's bytes, byte-order mark included.
    pub fn encode(self, text: &[u8]) -> Cow<'_, [u8]> {
        let unit_bytes = match self {
            Self::Plain => return Cow::Borrowed(text),
            Self::Utf8Bom => return Cow::Owned([self.mark(), text].concat()),
            Self::Utf16Le => u16::to_le_bytes,
            Self::Utf16Be => u16::to_be_bytes,
        };
        let mut bytes = self.mark().to_vec();
        bytes.extend(
            String::from_utf8_lossy(text)
                .encode_utf16()
                .flat_map(unit_bytes),
        );
        Cow::Owned(bytes)
    }

    /// What OpenSSH makes of a line-based file saved this way, and the remedy.
    pub fn openssh_trouble(self) -> Option<&'static str> {
        match self {
            Self::Plain => None,
            Self::Utf8Bom => Some(
                "OpenSSH ignores the first line because of the byte-order mark (BOM); \
                 save the file as UTF-8 without one",
            ),
            Self::Utf16Le | Self::Utf16Be => Some(
                "OpenSSH ignores the whole file because it is UTF-16; \
                 save it as UTF-8 without a byte-order mark (BOM)",
            ),
        }
    }

    pub(crate) fn detect(start: &[u8]) -> Result<Self, TextError> {
        match start {
            [0xff, 0xfe, 0, 0, ..] | [0, ..] | [_, 0, ..] => Err(TextError::Binary),
            [0xef, 0xbb, 0xbf, ..] => Ok(Self::Utf8Bom),
            [0xff, 0xfe, ..] => Ok(Self::Utf16Le),
            [0xfe, 0xff, ..] => Ok(Self::Utf16Be),
            _ => Ok(Self::Plain),
        }
    }

    pub(crate) fn mark(self) -> &'static [u8] {
        match self {
            Self::Plain => b"",
            Self::Utf8Bom => b"\xef\xbb\xbf",
            Self::Utf16Le => b"\xff\xfe",
            Self::Utf16Be => b"\xfe\xff",
        }
    }
}

fn from_utf16(body: &[u8], encoding: Encoding) -> Result<Vec<u8>, TextError> {
    let (pairs, []) = body.as_chunks::<2>() else {
        return Err(TextError::BrokenUtf16);
    };
    let units = pairs.iter().map(|&pair| match encoding {
        Encoding::Utf16Be => u16::from_be_bytes(pair),
        _ => u16::from_le_bytes(pair),
    });
    // Room for the worst case, so that growing never strands a copy of a secret.
    let mut text = String::with_capacity(pairs.len() * 3);
    for decoded in char::decode_utf16(units) {
        let Ok(c) = decoded else {
            text.zeroize();
            return Err(TextError::BrokenUtf16);
        };
        text.push(c);
    }
    Ok(text.into_bytes())
}

fn has_only_bare_returns(text: &[u8]) -> bool {
    let text = text.trim_ascii_end();
    memchr::memchr(b'\n', text).is_none() && memchr::memchr(b'\r', text).is_some()
}
