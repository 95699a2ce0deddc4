//! Finds what in the text of a private key stops OpenSSH from loading it.
//!
//! keymat reads keys however they were pasted. OpenSSH is strict about its own format
//! (`private2_uudecode` in `sshkey.c`), and leaves PEM to OpenSSL, which has other rules.

use keymat::private::Format;

/// What is wrong with the layout of a key file that keymat can read, if anything is.
pub(crate) fn fault(file: &[u8], format: Format) -> Option<&'static str> {
    if file.starts_with(b"\xff\xfe") || file.starts_with(b"\xfe\xff") {
        return Some("it is saved as UTF-16");
    }

    match format {
        Format::OpenSsh => openssh_fault(file),
        Format::Pem => pem_fault(file.strip_prefix(UTF8_BOM).unwrap_or(file)),
        _ => None,
    }
}

fn openssh_fault(file: &[u8]) -> Option<&'static str> {
    if file.starts_with(UTF8_BOM) {
        return Some("it starts with a byte-order mark (BOM)");
    }
    if !file.starts_with(OPENSSH_BEGIN) {
        return Some("something comes before its BEGIN line");
    }

    let mut lines = safefs::lines(file);
    let begin = lines.next()?;
    if begin.content != OPENSSH_BEGIN {
        return Some(BEGIN_NOT_ALONE);
    }
    if begin.ending != b"\n" {
        return Some(HAS_CRLF);
    }

    let Some(end) = lines.find(|line| !is_base64(line.content)) else {
        return Some(BAD_END);
    };
    match end.ending {
        _ if end.content.contains(&b':') => Some(HAS_HEADER),
        _ if end.content != OPENSSH_END => Some(BAD_END),
        b"" => Some("it has no final newline"),
        b"\r\n" => Some(HAS_CRLF),
        _ => None,
    }
}

fn pem_fault(file: &[u8]) -> Option<&'static str> {
    // OpenSSL ignores white space at the end of a line, and any lines around the block.
    let mut lines = safefs::lines(file).map(|line| line.content.trim_ascii_end());
    let label = lines.find_map(|line| {
        let label = line.strip_prefix(b"-----BEGIN ")?;
        let is_alone = label.ends_with(b"PRIVATE KEY-----") && !label.contains(&b'\r');
        is_alone.then_some(label)
    });
    let Some(label) = label else {
        return Some(BEGIN_NOT_ALONE);
    };

    let mut inner = Vec::new();
    for line in lines {
        if let Some(end_label) = line.strip_prefix(b"-----END ") {
            return if end_label == label {
                pem_body_fault(&inner)
            } else {
                Some(BAD_END)
            };
        }
        inner.push(line);
    }
    Some(BAD_END)
}

/// Checks the lines between `BEGIN` and `END`.
fn pem_body_fault(lines: &[&[u8]]) -> Option<&'static str> {
    // To OpenSSL, whatever comes before a blank line is headers.
    let Some(blank) = lines.iter().position(|line| line.is_empty()) else {
        return (!lines.iter().all(|line| is_base64(line))).then_some(HAS_HEADER);
    };
    let (headers, body) = (&lines[..blank], &lines[blank + 1..]);

    if body.iter().any(|line| line.is_empty()) || headers.iter().any(|line| is_base64(line)) {
        return Some("it has a blank line in it");
    }

    let are_headers_valid = match headers {
        [] => true,
        [first, second, ..] => first.starts_with(b"Proc-Type:") && second.starts_with(b"DEK-Info:"),
        [_] => false,
    };
    if !are_headers_valid {
        return Some(HAS_HEADER);
    }

    let (last, full_lines) = body.split_last()?;
    let is_rewrapped =
        last.len() > PEM_WIDTH || full_lines.iter().any(|line| line.len() != PEM_WIDTH);
    (is_rewrapped && !headers.is_empty()).then_some("its lines are not 64 characters long")
}

/// Both decoders skip white space.
fn is_base64(line: &[u8]) -> bool {
    line.iter().all(|byte| {
        byte.is_ascii_alphanumeric() || byte.is_ascii_whitespace() || b"+/=".contains(byte)
    })
}

const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";
const OPENSSH_BEGIN: &[u8] = b"-----BEGIN OPENSSH PRIVATE KEY-----";
const OPENSSH_END: &[u8] = b"-----END OPENSSH PRIVATE KEY-----";
/// OpenSSL insists on this width only after headers.
const PEM_WIDTH: usize = 64;

const BEGIN_NOT_ALONE: &str = "its BEGIN line is indented, or shares a line with other text";
const BAD_END: &str = "its END line is indented, misspelled, or shares a line with other text";
const HAS_CRLF: &str = "its lines end in CRLF";
const HAS_HEADER: &str = "it has a header that is unknown, incomplete or misplaced";
