//! The public key format of RFC 4716, which `ssh-keygen -e` and PuTTYgen write.

#[cfg(feature = "import")]
mod write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

#[cfg(feature = "import")]
pub(crate) use self::write::encode;
use crate::{Comment, Credential, KeyError, KeyLine};

/// Reads one key from the lines that follow the line `begin`, through its `END` line.
pub(crate) fn parse<'a>(
    begin: &[u8],
    rest: impl Iterator<Item = &'a [u8]>,
) -> Result<KeyLine, KeyError> {
    // A space that starts a continued header belongs to its value, unless the whole block has it.
    let indentation = &begin[..begin.len() - begin.trim_ascii_start().len()];
    let mut lines = rest.map(|line| {
        line.strip_prefix(indentation)
            .unwrap_or(line)
            .trim_ascii_end()
    });

    let mut comment = Comment::default();
    let mut encoded = Vec::new();

    loop {
        let line = lines.next().ok_or(KeyError::Malformed)?.trim_ascii_start();
        if line == END {
            break;
        }

        // Base64 has no colon, so a line with one is a header.
        let Some(colon) = memchr::memchr(b':', line) else {
            encoded.extend_from_slice(line);
            continue;
        };

        let value = read_header_value(&line[colon + 1..], &mut lines)?;
        if line[..colon].eq_ignore_ascii_case(b"Comment") {
            comment = unquote(value.trim_ascii()).into();
        }
    }

    let blob = STANDARD.decode(encoded).map_err(|_| KeyError::Base64)?;
    Ok(KeyLine::new(Credential::from_bytes(&blob)?, comment))
}

/// Joins a header's lines. One that ends in a backslash is continued on the next (section 3.3).
fn read_header_value<'a>(
    start: &[u8],
    lines: &mut impl Iterator<Item = &'a [u8]>,
) -> Result<Vec<u8>, KeyError> {
    let mut value = start.to_vec();
    while value.ends_with(b"\\") {
        value.pop();
        value.extend_from_slice(lines.next().ok_or(KeyError::Malformed)?);
    }

    Ok(value)
}

fn unquote(value: &[u8]) -> &[u8] {
    match value {
        [b'"', inner @ .., b'"'] => inner,
        unquoted => unquoted,
    }
}

pub(crate) const BEGIN: &[u8] = b"---- BEGIN SSH2 PUBLIC KEY ----";
const END: &[u8] = b"---- END SSH2 PUBLIC KEY ----";
