//! Splits a file that starts as UTF-16 into lines, some of which may be plain text.
//!
//! PowerShell starts a file in UTF-16, and ssh or `echo` later appends ASCII to it. OpenSSH ends a
//! line at every LF byte and reads it up to its first NUL, so it obeys the ASCII lines. Any two
//! ASCII bytes are also a valid UTF-16 character, so after each LF byte we look at what follows.

use super::Encoding;

/// One line of a file, as it is stored.
#[derive(Clone, Copy)]
pub(super) struct StoredLine<'a> {
    /// The line with its ending.
    pub(super) bytes: &'a [u8],
    pub(super) storage: Storage,
}

/// How a line is stored.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(super) enum Storage {
    Utf16,
    Plain,
    /// Plain text straight after a little-endian line ending. That is an LF and then a NUL, so to
    /// OpenSSH this line starts with a NUL, and is empty.
    PlainBehindNul,
}

/// The byte order of a UTF-16 file.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    /// Splits a file, which starts with its byte-order mark, into lines.
    pub(super) fn split(self, file: &[u8]) -> impl Iterator<Item = StoredLine<'_>> {
        let mut rest = file.get(UNIT_LEN..).unwrap_or_default();
        let mut previous = None;

        std::iter::from_fn(move || {
            if rest.is_empty() {
                return None;
            }

            let line = self.next_line(rest, previous);
            rest = &rest[line.bytes.len()..];
            previous = Some(line);
            Some(line)
        })
    }

    /// Appends a UTF-16 line to `text` as UTF-8. Returns `false` if the line is damaged.
    pub(super) fn decode(self, line: &[u8], text: &mut Vec<u8>) -> bool {
        let (pairs, remainder) = line.as_chunks::<UNIT_LEN>();
        // A line that had no ending gets a plain LF from whoever appends to the file.
        let has_plain_ending = remainder == b"\n";
        let mut is_intact = remainder.is_empty() || has_plain_ending;

        for decoded in char::decode_utf16(pairs.iter().map(|&pair| self.unit(pair))) {
            is_intact &= decoded.is_ok();
            let character = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
            text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        }

        if has_plain_ending {
            text.push(b'\n');
        } else if !remainder.is_empty() {
            // Half a character is still a line, which an edit must keep.
            text.push(b'?');
        }
        is_intact
    }

    /// `text` as UTF-16, with no byte-order mark.
    pub(super) fn encode(self, text: &[u8]) -> Vec<u8> {
        self.encoding().encode(text)[UNIT_LEN..].to_vec()
    }

    pub(super) fn encoding(self) -> Encoding {
        match self {
            Self::Little => Encoding::Utf16Le,
            Self::Big => Encoding::Utf16Be,
        }
    }

    /// The line at the start of `rest`, which is not empty.
    fn next_line<'a>(self, rest: &'a [u8], previous: Option<StoredLine<'_>>) -> StoredLine<'a> {
        let is_plain = match previous {
            None => false,
            Some(_) if starts_plain_text(rest) => true,
            Some(line) if self.ends_in_utf16(line) => self.is_stray_plain_line(rest),
            Some(_) => !self.resumes_utf16(rest),
        };

        if !is_plain {
            return StoredLine {
                bytes: &rest[..self.line_len(rest)],
                storage: Storage::Utf16,
            };
        }

        let length = memchr::memchr(b'\n', rest).map_or(rest.len(), |newline| newline + 1);
        let storage = match previous {
            Some(line) if !line.bytes.ends_with(b"\n") => Storage::PlainBehindNul,
            _ => Storage::Plain,
        };
        StoredLine {
            bytes: &rest[..length],
            storage,
        }
    }

    /// The length of the UTF-16 line at the start of `rest`. It stops short of any plain text.
    fn line_len(self, rest: &[u8]) -> usize {
        for newline in memchr::memchr_iter(b'\n', rest) {
            let unit_start = newline - newline % UNIT_LEN;
            if self.first_unit(&rest[unit_start..]) == Some(LINE_FEED) {
                return unit_start + UNIT_LEN;
            }
            if starts_plain_text(&rest[newline + 1..]) {
                return newline + 1;
            }
        }
        rest.len()
    }

    /// Whether `rest` starts with a plain line that is too short to be recognised by its text,
    /// such as a blank one. Read as UTF-16, it would end in half a character.
    fn is_stray_plain_line(self, rest: &[u8]) -> bool {
        let line = &rest[..self.line_len(rest)];
        !line.len().is_multiple_of(UNIT_LEN) && line.ends_with(b"\n") && !line.contains(&0)
    }

    fn ends_in_utf16(self, line: StoredLine<'_>) -> bool {
        line.storage == Storage::Utf16 && line.bytes.len().is_multiple_of(UNIT_LEN)
    }

    /// Whether `rest`, which follows plain text, starts with a UTF-16 mark or ASCII character.
    fn resumes_utf16(self, rest: &[u8]) -> bool {
        matches!(self.first_unit(rest), Some(0x01..=0x7f | 0xfeff))
    }

    fn first_unit(self, bytes: &[u8]) -> Option<u16> {
        bytes.first_chunk().map(|&pair| self.unit(pair))
    }

    fn unit(self, pair: [u8; UNIT_LEN]) -> u16 {
        match self {
            Self::Little => u16::from_le_bytes(pair),
            Self::Big => u16::from_be_bytes(pair),
        }
    }
}

/// Whether OpenSSH could find a key in the line at the start of `bytes`.
///
/// This holds for every line that OpenSSH obeys. UTF-16 practically never meets it, since each of
/// its ASCII characters has a NUL.
pub(super) fn could_hold_key(bytes: &[u8]) -> bool {
    // In known_hosts, OpenSSH steps over one NUL if that ends the host names.
    let mut stops = memchr::memchr2_iter(b'\n', 0, bytes);
    let end = match stops.next() {
        Some(nul) if nul > 0 && bytes[nul] == 0 => stops.next(),
        stop => stop,
    };
    let line = &bytes[..end.unwrap_or(bytes.len())];

    // A key's base64 starts with four `A`s, between which OpenSSH allows white space.
    line.split(|&byte| !is_ascii_text(byte))
        .any(|run| run.len() >= MIN_KEY_LEN && memchr::memchr_iter(b'A', run).count() >= 4)
}

/// Whether `bytes` start with a key's line, or with shorter lines of ASCII such as comments.
fn starts_plain_text(bytes: &[u8]) -> bool {
    if could_hold_key(bytes) {
        return true;
    }

    let (sample, is_like_lines) = match bytes.get(..MIN_KEY_LEN) {
        Some(sample) => (sample, memchr::memchr2(b'\n', b' ', sample).is_some()),
        None => (bytes, bytes.ends_with(b"\n")),
    };
    // In some Indian scripts, every second byte of UTF-16 is an LF.
    let mut lines = sample.split(|&byte| byte == b'\n');

    is_like_lines
        && sample.iter().all(|&byte| is_ascii_text(byte))
        && lines.any(|line| line.len() > 1)
}

/// Printable ASCII, and all the white space that OpenSSH skips inside base64.
fn is_ascii_text(byte: u8) -> bool {
    matches!(byte, b'\t'..=b'\r' | b' '..=b'~')
}

const UNIT_LEN: usize = 2;
const LINE_FEED: u16 = 0x0a;
/// The shortest public key, an Ed25519 key, takes 68 bytes of base64.
const MIN_KEY_LEN: usize = 64;
