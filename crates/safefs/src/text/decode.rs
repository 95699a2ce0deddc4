//! Decodes a file's bytes into text, and says how OpenSSH sees each line of it.
//!
//! The text may be a secret, so every buffer that decoding discards is wiped.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use zeroize::{Zeroize, Zeroizing};

use super::encoding::UTF8_BOM;
use super::utf16::{ByteOrder, Storage, could_hold_key};
use super::{Encoding, Line, Visibility, lines, skip_blanks, skip_to_marker};

/// A file's text, without its byte-order mark, and converted to UTF-8 if it was UTF-16.
///
/// It is bytes, not a `str`: comments in legacy code pages pass through untouched.
///
/// # Mixed encodings
///
/// The text has every line that OpenSSH would see, whatever else is in the file:
///
/// - If the file starts as UTF-16, its UTF-16 lines are converted, and the plain lines that were
///   appended to it are kept as they are.
/// - In any other file, all lines are kept as they are. A byte-order mark or UTF-16 further down
///   makes a bad line, as it does for OpenSSH.
///
/// The text may also have lines that OpenSSH does not see. [`Self::lines`] says which, and
/// [`Self::as_openssh_reads`] leaves them out. To edit a file that OpenSSH reads, use
/// [`Self::push_line`] and [`Self::edit_lines`], which keep track of that.
///
/// ```
/// use safefs::{Text, Visibility};
///
/// let mut text = Text::decode(b"\xff\xfeo\0l\0d\0\n\0".to_vec())?;
/// text.push_line(b"new")?;
///
/// assert_eq!(text.as_bytes(), b"old\n\nnew\n");
/// assert_eq!(text.as_openssh_reads().as_bytes(), b"\n\nnew\n");
/// assert_eq!(text.lines().next().unwrap().1, Visibility::Utf16);
/// # Ok::<(), safefs::TextError>(())
/// ```
#[derive(Clone, Default)]
pub struct Text {
    pub(super) bytes: Vec<u8>,
    pub(super) source: Source,
}

/// What it takes to turn the text back into its file.
#[derive(Clone, Default)]
pub(super) enum Source {
    #[default]
    Plain,
    Utf8Bom,
    Utf16(Box<Utf16File>),
}

/// A file that starts as UTF-16.
#[derive(Clone)]
pub(super) struct Utf16File {
    pub(super) order: ByteOrder,
    pub(super) bytes: Zeroizing<Vec<u8>>,
    /// How each line of the text is stored.
    storage: Vec<Storage>,
    is_damaged: bool,
}

impl Text {
    /// Decodes a file's bytes.
    pub fn decode(mut bytes: Vec<u8>) -> Result<Self, TextError> {
        let encoding = match classify(&bytes) {
            Ok(encoding) => encoding,
            Err(error) => {
                bytes.zeroize();
                return Err(error);
            }
        };

        let mut text = match encoding {
            Encoding::Plain => Self::plain(bytes),
            Encoding::Utf8Bom => {
                bytes.drain(..UTF8_BOM.len());
                let source = Source::Utf8Bom;
                Self { bytes, source }
            }
            Encoding::Utf16Le => Self::from_utf16(ByteOrder::Little, bytes),
            Encoding::Utf16Be => Self::from_utf16(ByteOrder::Big, bytes),
        };

        if let Err(error) = text.check_readable() {
            text.bytes.zeroize();
            return Err(error);
        }
        Ok(text)
    }

    /// The text.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The lines of the text, each with whether OpenSSH sees it.
    pub fn lines(&self) -> impl Iterator<Item = (Line<'_>, Visibility)> {
        lines(&self.bytes).map(|line| (line, self.visibility(line)))
    }

    /// Whether OpenSSH sees `line`, which is one of the [`lines()`] of this text.
    pub fn visibility(&self, line: Line<'_>) -> Visibility {
        let storage = match &self.source {
            Source::Utf8Bom if line.number == 1 => return Visibility::BehindByteOrderMark,
            Source::Plain | Source::Utf8Bom => None,
            Source::Utf16(file) => file.storage.get(line.number.wrapping_sub(1)),
        };

        match storage {
            Some(Storage::Utf16) => Visibility::Utf16,
            Some(Storage::PlainBehindNul) => Visibility::BehindNul,
            Some(Storage::Plain) | None => Visibility::of_plain(line.content),
        }
    }

    /// The text as OpenSSH reads it, for finding out what ssh or sshd would decide.
    ///
    /// Lines keep their numbers. Those that OpenSSH does not see are blank, and a byte-order mark
    /// is a part of its line.
    #[must_use]
    pub fn as_openssh_reads(&self) -> Self {
        let mut bytes = Vec::with_capacity(self.bytes.len() + UTF8_BOM.len());

        for (line, visibility) in self.lines() {
            let start = bytes.len();
            if matches!(self.source, Source::Utf8Bom) && line.number == 1 {
                bytes.extend_from_slice(UTF8_BOM);
            }
            if !matches!(visibility, Visibility::Utf16 | Visibility::BehindNul) {
                bytes.extend_from_slice(line.content);
            }

            // Our parsers honour a revocation behind a byte-order mark, and OpenSSH does not.
            if skip_to_marker(&bytes[start..]) != skip_blanks(&bytes[start..]) {
                bytes.truncate(start);
            }
            bytes.extend_from_slice(line.ending);
        }

        Self::plain(bytes)
    }

    /// The bytes of a file that holds this text. Lines that were not edited are as they came.
    pub fn to_file_bytes(&self) -> Cow<'_, [u8]> {
        match &self.source {
            Source::Utf16(file) => Cow::Borrowed(&file.bytes),
            Source::Plain | Source::Utf8Bom => self.encoding().encode(&self.bytes),
        }
    }

    /// The text, wiped when dropped.
    pub fn into_secret(self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(self.bytes)
    }

    /// How the file starts. Lines that were appended later may differ; see [`Self::lines`].
    pub fn encoding(&self) -> Encoding {
        match &self.source {
            Source::Plain => Encoding::Plain,
            Source::Utf8Bom => Encoding::Utf8Bom,
            Source::Utf16(file) => file.order.encoding(),
        }
    }

    pub(super) fn plain(bytes: Vec<u8>) -> Self {
        Self {
            bytes,
            source: Source::Plain,
        }
    }

    /// Reads a file that starts with the byte-order mark of `order`.
    pub(super) fn from_utf16(order: ByteOrder, file: Vec<u8>) -> Self {
        // Two bytes of UTF-16 take at most three in UTF-8, and a line may gain an LF. With that
        // much room the text never grows, which would leave a copy in freed memory.
        let mut bytes = Vec::with_capacity(file.len() * 2);
        let mut storage = Vec::new();
        let mut is_damaged = false;

        let mut stored_lines = order.split(&file).peekable();
        while let Some(line) = stored_lines.next() {
            let start = bytes.len();
            match line.storage {
                Storage::Utf16 => is_damaged |= !order.decode(line.bytes, &mut bytes),
                Storage::Plain | Storage::PlainBehindNul => bytes.extend_from_slice(line.bytes),
            }

            // Where plain text cuts a UTF-16 line short, its LF may be half of a character.
            if stored_lines.peek().is_some() && !bytes[start..].ends_with(b"\n") {
                bytes.push(b'\n');
            }
            storage.push(line.storage);
        }
        drop(stored_lines);

        let file = Utf16File {
            order,
            bytes: Zeroizing::new(file),
            storage,
            is_damaged,
        };
        Self {
            bytes,
            source: Source::Utf16(Box::new(file)),
        }
    }

    /// Fails if [`Self::decode`] would refuse this text's file.
    pub(crate) fn check_readable(&self) -> Result<(), TextError> {
        // Damage must not keep the caller from the plain lines, which OpenSSH obeys.
        if let Source::Utf16(file) = &self.source
            && file.is_damaged
            && !file.is_mixed()
        {
            return Err(TextError::BrokenUtf16);
        }

        if has_only_bare_returns(&self.bytes) {
            return Err(TextError::BareCarriageReturns);
        }
        Ok(())
    }
}

impl Utf16File {
    pub(super) fn is_mixed(&self) -> bool {
        self.storage.iter().any(|&line| line != Storage::Utf16)
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Text")
            .field("encoding", &self.encoding())
            .finish_non_exhaustive()
    }
}

/// Two texts are equal if their files are.
impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        self.to_file_bytes() == other.to_file_bytes()
    }
}

impl Eq for Text {}

impl Hash for Text {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.to_file_bytes().hash(state);
    }
}

impl AsRef<[u8]> for Text {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl TryFrom<Vec<u8>> for Text {
    type Error = TextError;

    fn try_from(bytes: Vec<u8>) -> Result<Self, TextError> {
        Self::decode(bytes)
    }
}

impl FromStr for Text {
    type Err = TextError;

    fn from_str(text: &str) -> Result<Self, TextError> {
        Self::decode(text.into())
    }
}

/// Why bytes could not be read as text, or a line could not be added to it.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq, thiserror::Error)]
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
    /// A new line would not be read back as it is, by OpenSSH or by us.
    #[error(
        "the new line would not be read back as it is; it must have no line break, NUL or \
         byte-order mark, and the file should be saved as UTF-8"
    )]
    UnreadableLine,
}

/// The encoding in which to read a whole file.
///
/// Its first bytes decide, unless that would hide a line that OpenSSH could obey.
pub(super) fn classify(file: &[u8]) -> Result<Encoding, TextError> {
    let mut later_lines = memchr::memchr_iter(b'\n', file).map(|newline| &file[newline + 1..]);

    match Encoding::detect(file) {
        Ok(Encoding::Utf16Le | Encoding::Utf16Be) if could_hold_key(file) => Ok(Encoding::Plain),
        Err(_) if later_lines.any(could_hold_key) => Ok(Encoding::Plain),
        detected => detected,
    }
}

/// Whether the text has several lines, and only CR between them.
///
/// With a NUL in it, the CR is more likely a part of a CRLF in UTF-16.
pub(super) fn has_only_bare_returns(text: &[u8]) -> bool {
    let text = text.trim_ascii_end();
    memchr::memchr2(b'\n', 0, text).is_none() && memchr::memchr(b'\r', text).is_some()
}
