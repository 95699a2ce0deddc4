//! The `BEGIN` and `END` lines around a private key, read as people paste them.

use base64ct::{Base64, Encoding};
use memchr::memmem;
use zeroize::Zeroizing;

use super::FormatError;

pub(super) struct Armored<'a> {
    /// What stands before `PRIVATE KEY`, such as `RSA`. Empty for PKCS#8.
    pub(super) kind: &'a [u8],
    /// The cipher and IV of a key with legacy encryption.
    #[cfg_attr(not(feature = "import"), expect(dead_code))]
    pub(super) dek_info: Option<&'a [u8]>,
    pub(super) body: Zeroizing<Vec<u8>>,
}

/// Decodes the first private key in `text`, whatever surrounds, wraps or indents it.
pub(super) fn decode(text: &[u8]) -> Result<Armored<'_>, FormatError> {
    let (kind, rest) = find(text).ok_or(FormatError::NotPrivateKey)?;
    let inner = &rest[..memmem::find(rest, b"-----END ").ok_or(FormatError::Truncated)?];
    let mut dek_info = None;
    let mut encoded = Zeroizing::new(Vec::with_capacity(inner.len()));
    for line in safefs::lines(inner).map(|line| line.content.trim_ascii()) {
        match memchr::memchr(b':', line).map(|at| line.split_at(at + 1)) {
            Some((name, value)) if name.eq_ignore_ascii_case(b"DEK-Info:") => {
                dek_info = Some(value.trim_ascii());
            }
            Some(_) => {}
            None => encoded.extend(line.iter().filter(|byte| !byte.is_ascii_whitespace())),
        }
    }
    let mut body = Zeroizing::new(vec![0; encoded.len()]);
    let length = Base64::decode(&*encoded, &mut body)
        .map_err(|_| FormatError::Base64)?
        .len();
    body.truncate(length);
    Ok(Armored {
        kind,
        dek_info,
        body,
    })
}

/// The kind of the first private key, and the text after its `BEGIN` line.
fn find(text: &[u8]) -> Option<(&[u8], &[u8])> {
    memmem::find_iter(text, BEGIN).find_map(|at| {
        let rest = &text[at + BEGIN.len()..];
        let (label, rest) = rest.split_at(memchr::memchr(b'-', rest)?);
        Some((
            label.strip_suffix(b"PRIVATE KEY")?.trim_ascii(),
            rest.strip_prefix(b"-----")?,
        ))
    })
}

/// Armors an OpenSSH key at the width that ssh-keygen uses.
pub(super) fn encode_openssh(body: &[u8]) -> Zeroizing<Vec<u8>> {
    let encoded = Zeroizing::new(Base64::encode_string(body));
    let mut text = Zeroizing::new(Vec::with_capacity(encoded.len() * 2 + 100));
    text.extend_from_slice(b"-----BEGIN OPENSSH PRIVATE KEY-----\n");
    for line in encoded.as_bytes().chunks(70) {
        text.extend_from_slice(line);
        text.push(b'\n');
    }
    text.extend_from_slice(b"-----END OPENSSH PRIVATE KEY-----\n");
    text
}

const BEGIN: &[u8] = b"-----BEGIN ";
