//! The text form of a key: base64 between a `BEGIN` line and an `END` line.
//!
//! Reading is lenient, because keys get pasted: they may be indented, wrapped anew or surrounded
//! by other text. The base64 is secret, so `base64ct` converts it, in constant time.

use std::ops::Range;

use base64ct::{Base64, Encoding};
use memchr::memmem;
use zeroize::Zeroizing;

use super::FormatError;

/// A key with its armor removed.
pub(super) struct Armored<'a> {
    /// What stands before `PRIVATE KEY`, such as `RSA`. Empty for PKCS#8.
    pub(super) kind: &'a [u8],
    /// The `DEK-Info` header, which names the cipher and IV of a key with legacy encryption.
    #[cfg_attr(not(feature = "import"), expect(dead_code))]
    pub(super) dek_info: Option<&'a [u8]>,
    pub(super) body: Zeroizing<Vec<u8>>,
    /// Where the block is in the text, from `BEGIN` through the end of the `END` line.
    #[cfg_attr(not(feature = "import"), expect(dead_code))]
    pub(super) span: Range<usize>,
}

/// Decodes the first block in `text` whose label ends in `class`, such as [`PRIVATE_KEY`].
pub(super) fn decode<'a>(text: &'a [u8], class: &[u8]) -> Result<Armored<'a>, FormatError> {
    let begin = find_begin_line(text, class).ok_or(FormatError::NotPrivateKey)?;
    let end = memmem::find(begin.rest, END).ok_or(FormatError::Truncated)?;
    let (inner, end_line) = begin.rest.split_at(end);

    let mut dek_info = None;
    let mut encoded = Zeroizing::new(Vec::with_capacity(inner.len()));
    for line in safefs::lines(inner) {
        let line = line.content.trim_ascii();

        // Base64 has no colon, so a line with one is a header. Only one header matters.
        let Some(colon) = memchr::memchr(b':', line) else {
            encoded.extend(line.iter().filter(|byte| !byte.is_ascii_whitespace()));
            continue;
        };
        if line[..colon].eq_ignore_ascii_case(b"DEK-Info") {
            dek_info = Some(line[colon + 1..].trim_ascii());
        }
    }

    Ok(Armored {
        kind: begin.kind,
        dek_info,
        body: decode_base64(&encoded)?,
        span: begin.start..text.len() - after_end_line(end_line).len(),
    })
}

/// Armors `body`. `headers` are whole lines, and may be empty.
pub(super) fn encode(label: &str, headers: &str, body: &[u8], width: usize) -> Zeroizing<Vec<u8>> {
    let start = format!("-----BEGIN {label}-----\n{headers}");
    let end = format!("-----END {label}-----\n");
    let encoded = Zeroizing::new(Base64::encode_string(body));

    // With room to spare the buffer never grows, which would leave a copy in freed memory.
    let capacity = start.len() + encoded.len() * 2 + end.len();
    let mut text = Zeroizing::new(Vec::with_capacity(capacity));
    text.extend_from_slice(start.as_bytes());
    for line in encoded.as_bytes().chunks(width) {
        text.extend_from_slice(line);
        text.push(b'\n');
    }
    text.extend_from_slice(end.as_bytes());

    text
}

/// A line of the form `-----BEGIN <kind> <class>-----`.
struct BeginLine<'a> {
    /// Where its dashes start in the text.
    start: usize,
    kind: &'a [u8],
    /// All the text after the line's closing dashes.
    rest: &'a [u8],
}

/// Finds the first block of a class, passing over others such as `EC PARAMETERS`.
fn find_begin_line<'a>(text: &'a [u8], class: &[u8]) -> Option<BeginLine<'a>> {
    let mut candidates = memmem::find_iter(text, BEGIN).filter_map(|start| {
        let after_begin = &text[start + BEGIN.len()..];
        let (label, dashes) = after_begin.split_at(memchr::memchr(b'-', after_begin)?);

        Some(BeginLine {
            start,
            kind: label.strip_suffix(class)?.trim_ascii(),
            rest: dashes.strip_prefix(b"-----")?,
        })
    });

    // OpenSSL sees only a block that starts a line. One that does not, such as a key that was
    // commented out, counts only if there is no other.
    let first = candidates.next()?;
    if starts_line(text, first.start) {
        return Some(first);
    }
    let later = candidates.find(|begin| starts_line(text, begin.start));
    Some(later.unwrap_or(first))
}

fn starts_line(text: &[u8], position: usize) -> bool {
    matches!(text[..position], [] | [.., b'\n'])
}

/// The text after the line that `end_line` starts with.
fn after_end_line(end_line: &[u8]) -> &[u8] {
    let label = &end_line[END.len()..];
    let rest = match memmem::find(label, b"-----") {
        Some(dashes) if !label[..dashes].contains(&b'\n') => &label[dashes + 5..],
        _ => label,
    };

    let rest = rest.strip_prefix(b"\r").unwrap_or(rest);
    rest.strip_prefix(b"\n").unwrap_or(rest)
}

pub(super) fn decode_base64(encoded: &[u8]) -> Result<Zeroizing<Vec<u8>>, FormatError> {
    let mut buffer = Zeroizing::new(vec![0; encoded.len()]);
    let decoded = Base64::decode(encoded, &mut buffer).map_err(|_| FormatError::Base64)?;

    let length = decoded.len();
    buffer.truncate(length);
    Ok(buffer)
}

pub(super) const PRIVATE_KEY: &[u8] = b"PRIVATE KEY";
#[cfg(feature = "import")]
pub(super) const PUBLIC_KEY: &[u8] = b"PUBLIC KEY";

const BEGIN: &[u8] = b"-----BEGIN ";
const END: &[u8] = b"-----END ";
