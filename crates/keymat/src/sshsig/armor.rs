//! The text form of a signature: base64 between a `BEGIN` line and an `END` line.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use memchr::memmem;
use safefs::Text;

use super::FormatError;

/// Says why ssh-keygen cannot read the text of a signature that [`SshSig::parse`] can.
///
/// [`SshSig::parse`]: super::SshSig::parse
pub fn openssh_incompatibility(text: &[u8]) -> Option<&'static str> {
    match text.strip_prefix(BEGIN.as_bytes()) {
        Some([b'\n', body @ ..]) if is_end_unindented(body) => None,
        Some([b'\r', b'\n', ..]) => {
            Some("ssh-keygen 9.2 cannot read this signature, because its lines end in CRLF")
        }
        _ => Some(
            "ssh-keygen cannot read this signature, because of its encoding or the white space \
             around BEGIN or END",
        ),
    }
}

pub(super) fn encode(f: &mut fmt::Formatter<'_>, blob: &[u8]) -> fmt::Result {
    writeln!(f, "{BEGIN}")?;

    let encoded = STANDARD.encode(blob);
    let mut rest = encoded.as_str();
    while !rest.is_empty() {
        let (line, after) = rest.split_at(rest.len().min(LINE_LEN));
        writeln!(f, "{line}")?;
        rest = after;
    }

    writeln!(f, "{END}")
}

pub(super) fn decode(bytes: &[u8]) -> Result<Vec<u8>, FormatError> {
    let text = Text::decode(bytes.to_vec())?;
    let text = text.as_bytes().trim_ascii_start();

    let mut lines = safefs::lines(text).map(|line| line.content.trim_ascii());
    if lines.next() != Some(BEGIN.as_bytes()) {
        return Err(explain_start(text));
    }

    let mut encoded = Vec::with_capacity(text.len());
    for line in lines {
        if line.starts_with(END.as_bytes()) {
            return STANDARD.decode(encoded).map_err(|_| FormatError::Base64);
        }
        encoded.extend(line.iter().filter(|byte| !byte.is_ascii_whitespace()));
    }

    if memmem::find(&encoded, &without_white_space(END.as_bytes())).is_some() {
        return Err(FormatError::Rewrapped);
    }
    Err(FormatError::Truncated)
}

/// The error for a text whose first line is not the `BEGIN` line.
fn explain_start(text: &[u8]) -> FormatError {
    if text.is_empty() {
        FormatError::Empty
    } else if text.starts_with(PGP_BEGIN.as_bytes()) {
        FormatError::Pgp
    } else if BEGIN.as_bytes().starts_with(text.trim_ascii_end()) {
        FormatError::Truncated
    } else if without_white_space(text).starts_with(&without_white_space(BEGIN.as_bytes())) {
        FormatError::Rewrapped
    } else {
        FormatError::NotSignature
    }
}

fn without_white_space(text: &[u8]) -> Vec<u8> {
    let mut kept = text.to_vec();
    kept.retain(|byte| !byte.is_ascii_whitespace());
    kept
}

/// Whether the `END` line at which [`decode`] stops starts in the first column.
fn is_end_unindented(body: &[u8]) -> bool {
    safefs::lines(body)
        .find(|line| line.content.trim_ascii().starts_with(END.as_bytes()))
        .is_some_and(|line| line.content.starts_with(END.as_bytes()))
}

const BEGIN: &str = "-----BEGIN SSH SIGNATURE-----";
const END: &str = "-----END SSH SIGNATURE-----";
const PGP_BEGIN: &str = "-----BEGIN PGP ";
/// The width at which ssh-keygen wraps.
const LINE_LEN: usize = 70;
