use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::{Encoding, Printable};

/// One line of a text.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Line<'a> {
    /// The line's number, counted from 1.
    pub number: usize,
    /// The line without its ending.
    pub content: &'a [u8],
    /// LF, CRLF, or nothing on an unterminated last line.
    pub ending: &'a [u8],
}

/// Splits text into lines. Their contents and endings add up to the text again.
pub fn lines(mut text: &[u8]) -> impl Iterator<Item = Line<'_>> {
    let mut number = 0;
    std::iter::from_fn(move || {
        if text.is_empty() {
            return None;
        }
        let whole;
        (whole, text) = text.split_at(memchr::memchr(b'\n', text).map_or(text.len(), |at| at + 1));
        let content = match whole {
            [content @ .., b'\r', b'\n'] | [content @ .., b'\n'] | content => content,
        };
        number += 1;
        Some(Line {
            number,
            content,
            ending: &whole[content.len()..],
        })
    })
}

/// `text` without its leading spaces and tabs, the only blanks in OpenSSH's files.
pub fn skip_blanks(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = text {
        text = rest;
    }
    text
}

/// A line without its leading blanks, and without a byte-order mark before a marker.
///
/// Joining two files leaves such a mark in the middle, where it must not void a revocation.
pub fn skip_to_marker(line: &[u8]) -> &[u8] {
    match line.strip_prefix(b"\xef\xbb\xbf").map(skip_blanks) {
        Some(rest) if rest.starts_with(b"@revoked") => rest,
        _ => skip_blanks(line),
    }
}

/// Whether a line holds only white space, or is a `#` comment.
pub fn is_blank_or_comment(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [] | [b'#', ..])
}

/// `text` with one more line at its end, in the line ending that it already uses.
pub fn with_line(text: &[u8], line: &[u8]) -> Vec<u8> {
    [text, &addition(text, line)].concat()
}

/// What to write after `text` so that `line` stands on a line of its own.
pub(crate) fn addition(text: &[u8], line: &[u8]) -> Vec<u8> {
    let ending: &[u8] = match lines(text).next() {
        Some(Line {
            ending: b"\r\n", ..
        }) => b"\r\n",
        _ => b"\n",
    };
    let terminated = text.last().is_none_or(|&byte| byte == b'\n');
    [if terminated { b"" } else { ending }, line, ending].concat()
}

/// A line of a file, shown as `path:line`.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Location {
    path: Arc<Path>,
    line: usize,
}

impl Location {
    /// Names line `line`, counted from 1, of `path`.
    pub fn new(path: impl Into<Arc<Path>>, line: usize) -> Self {
        Self {
            path: path.into(),
            line,
        }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line number, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", Printable::path(&self.path), self.line)
    }
}

/// Something about a line that its owner should know, shown as `path:line: text`.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Warning {
    location: Location,
    text: String,
}

impl Warning {
    /// Says `text`, which must be safe to print, about a line.
    pub fn new(location: Location, text: impl Into<String>) -> Self {
        Self {
            location,
            text: text.into(),
        }
    }

    /// The warning, if any, that a trust file deserves for how it was saved.
    pub fn about_encoding(path: &Path, encoding: Encoding) -> Option<Self> {
        encoding
            .openssh_trouble()
            .map(|text| Self::new(Location::new(path, 1), text))
    }

    /// The file and line.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// What is wrong.
    pub fn text(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.location, self.text)
    }
}
