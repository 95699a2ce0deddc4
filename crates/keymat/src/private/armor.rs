//! The text form of a private key: base64 between a `BEGIN` line and an `END` line.
//!
//! Reading is lenient, because keys get pasted: they may be indented, wrapped anew or surrounded
//! by other text. The base64 is secret, so `base64ct` converts it, in constant time.

use base64ct::{Base64, Encoding};
use memchr::memmem;
use zeroize::Zeroizing;

use super::FormatError;

/// A private key with its armor removed.
pub(super) struct Armored<'a> {
    /// What stands before `PRIVATE KEY`, such as `RSA`. Empty for PKCS#8.
    pub(super) kind: &'a [u8],
    /// The `DEK-Info` header, which names the cipher and IV of a key with legacy encryption.
    #[cfg_attr(not(feature = "import"), expect(dead_code))]
    pub(super) dek_info: Option<&'a [u8]>,
    pub(super) body: Zeroizing<Vec<u8>>,
}

/// Decodes the first private key in `text`.
pub(super) fn decode(text: &[u8]) -> Result<Armored<'_>, FormatError> {
    let begin = find_begin_line(text).ok_or(FormatError::NotPrivateKey)?;
    let end = memmem::find(begin.rest, END).ok_or(FormatError::Truncated)?;
    let inner = &begin.rest[..end];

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
    })
}

/// Armors an OpenSSH key at the width that ssh-keygen uses.
pub(super) fn encode_openssh(body: &[u8]) -> Zeroizing<Vec<u8>> {
    let encoded = Zeroizing::new(Base64::encode_string(body));

    // With room to spare the buffer never grows, which would leave a copy in freed memory.
    let mut text = Zeroizing::new(Vec::with_capacity(encoded.len() * 2 + 100));
    text.extend_from_slice(b"-----BEGIN OPENSSH PRIVATE KEY-----\n");
    for line in encoded.as_bytes().chunks(LINE_WIDTH) {
        text.extend_from_slice(line);
        text.push(b'\n');
    }
    text.extend_from_slice(b"-----END OPENSSH PRIVATE KEY-----\n");

    text
}

/// A line of the form `-----BEGIN <kind> PRIVATE KEY-----`.
struct BeginLine<'a> {
    kind: &'a [u8],
    /// All the text after the line's closing dashes.
    rest: &'a [u8],
}

/// Finds the first private key, passing over other blocks such as `EC PARAMETERS`.
fn find_begin_line(text: &[u8]) -> Option<BeginLine<'_>> {
    memmem::find_iter(text, BEGIN).find_map(|start| {
        let after_begin = &text[start + BEGIN.len()..];
        let (label, dashes) = after_begin.split_at(memchr::memchr(b'-', after_begin)?);

        Some(BeginLine {
            kind: label.strip_suffix(b"PRIVATE KEY")?.trim_ascii(),
            rest: dashes.strip_prefix(b"-----")?,
        })
    })
}

fn decode_base64(encoded: &[u8]) -> Result<Zeroizing<Vec<u8>>, FormatError> {
    let mut buffer = Zeroizing::new(vec![0; encoded.len()]);
    let decoded = Base64::decode(encoded, &mut buffer).map_err(|_| FormatError::Base64)?;

    let length = decoded.len();
    buffer.truncate(length);
    Ok(buffer)
}

const BEGIN: &[u8] = b"-----BEGIN ";
const END: &[u8] = b"-----END ";
const LINE_WIDTH: usize = 70;
