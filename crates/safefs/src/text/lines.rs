//! Splits text into lines, and adds lines to it.

use super::encoding::UTF8_BOM;

/// One line of a text.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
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

        let length = match memchr::memchr(b'\n', text) {
            Some(newline) => newline + 1,
            None => text.len(),
        };
        let (line, rest) = text.split_at(length);
        text = rest;
        number += 1;

        let content = without_ending(line);
        Some(Line {
            number,
            content,
            ending: &line[content.len()..],
        })
    })
}

// `lines` is compiled into its callers' crates, and calls this for every line of a trust file.
#[inline]
fn without_ending(line: &[u8]) -> &[u8] {
    match line {
        [content @ .., b'\r', b'\n'] | [content @ .., b'\n'] => content,
        unterminated => unterminated,
    }
}

/// `text` without its leading spaces and tabs, the only blanks in OpenSSH's files.
pub fn skip_blanks(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = text {
        text = rest;
    }
    text
}

/// A line without its leading blanks, and without a byte-order mark before `@revoked`.
///
/// Joining two files leaves such a mark in the middle, where it must not void a revocation.
pub fn skip_to_marker(line: &[u8]) -> &[u8] {
    match line.strip_prefix(UTF8_BOM).map(skip_blanks) {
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
    [text, &bytes_to_append(text, line)].concat()
}

/// What to write after `text` so that `line` stands on a line of its own.
pub(super) fn bytes_to_append(text: &[u8], line: &[u8]) -> Vec<u8> {
    let ending = line_ending(text);
    if text.is_empty() || text.ends_with(b"\n") {
        [line, ending].concat()
    } else {
        [ending, line, ending].concat()
    }
}

/// CRLF if the first line of `text` ends so, and otherwise LF.
fn line_ending(text: &[u8]) -> &'static [u8] {
    match lines(text).next() {
        Some(line) if line.ending == b"\r\n" => b"\r\n",
        _ => b"\n",
    }
}
