//! Writes a public key in the format of RFC 4716, so that ssh-keygen can read it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{BEGIN, END};
use crate::KeyLine;
use crate::convert::ExportError;

pub(crate) fn encode(line: &KeyLine) -> Result<Vec<u8>, ExportError> {
    let mut text = [BEGIN, b"\n"].concat();

    if !line.comment.is_empty() {
        // A header is one line of UTF-8 (section 3.3).
        let comment = String::from_utf8_lossy(line.comment.as_bytes());
        let value = format!("\"{}\"", comment.replace(['\r', '\n', '\0'], " "));
        if value.len() > MAX_HEADER_VALUE_LEN {
            return Err(ExportError::LongComment);
        }
        push_header(&mut text, &format!("Comment: {value}"));
    }

    let encoded = STANDARD.encode(line.credential.as_bytes());
    for row in encoded.as_bytes().chunks(LINE_WIDTH).chain([END]) {
        text.extend(row);
        text.push(b'\n');
    }
    Ok(text)
}

/// Adds a header, continuing it with a backslash wherever a line must end.
fn push_header(text: &mut Vec<u8>, header: &str) {
    let mut rest = header;

    loop {
        let is_continuation = rest.len() < header.len();
        let longest = longest_line(rest, is_continuation);
        if longest == rest.len() {
            break;
        }

        let (line, after) = rest.split_at(longest);
        text.extend(line.as_bytes());
        text.extend(b"\\\n");
        rest = after;
    }

    text.extend(rest.as_bytes());
    text.push(b'\n');
}

/// How many bytes of `rest` can go on one line of a header.
///
/// `ssh-keygen -i` takes a line with ` END ` for the last one. It takes a continuation with `: `
/// or leading dashes for a new header, and then loses a line of the key. So these are cut apart.
fn longest_line(rest: &str, is_continuation: bool) -> usize {
    let mut longest = rest.floor_char_boundary(LINE_WIDTH);

    if let Some(start) = rest.find(" END ") {
        longest = longest.min(start + " E".len());
    }
    if is_continuation && let Some(start) = rest.find(": ") {
        longest = longest.min(start + ":".len());
    }
    if is_continuation && rest.starts_with("----") {
        longest = longest.min("---".len());
    }
    longest
}

/// The RFC allows 72 bytes in a line, and ssh-keygen writes 70.
const LINE_WIDTH: usize = 70;
const MAX_HEADER_VALUE_LEN: usize = 1024;
