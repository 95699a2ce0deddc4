//! PuTTY's `.ppk` files, versions 2 and 3.
//!
//! `ssh-key` decrypts and decodes them. This module tidies the text first, reads what needs no
//! passphrase, and limits the work that a file can ask for.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use zeroize::Zeroizing;

use super::{FormatError, PrivateKey};
use crate::PublicKey;
use crate::wire::Malformed;

/// A PuTTY key whose private half has not been decoded yet.
pub(super) struct Document {
    /// The file's text, after [`normalize`].
    text: Zeroizing<String>,
    pub(super) public: PublicKey,
    encrypted: bool,
}

impl Document {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, FormatError> {
        let text = normalize(bytes)?;
        check_version(&text)?;
        check_argon2_cost(&text)?;

        let public = read_public_key(&text)?;
        let encrypted = header(&text, "Encryption").ok_or(Malformed)? != "none";

        Ok(Self {
            text,
            public,
            encrypted,
        })
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.encrypted
    }

    pub(super) fn open(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        let passphrase = str::from_utf8(passphrase).map_err(|_| FormatError::WrongPassphrase)?;
        let passphrase = if self.encrypted {
            Some(passphrase.to_owned())
        } else {
            None
        };

        let decoded = match ssh_key::PrivateKey::from_ppk(&*self.text, passphrase) {
            Ok(decoded) => decoded,
            Err(error) if self.encrypted && is_mac_mismatch(&error) => {
                return Err(FormatError::WrongPassphrase);
            }
            Err(_) => return Err(FormatError::Malformed),
        };

        let comment = decoded.comment().as_bytes().into();
        let key = PrivateKey::new(decoded.key_data().clone(), comment)?;
        if key.public != self.public {
            return Err(FormatError::Inconsistent);
        }
        Ok(key)
    }
}

/// Removes blank lines and the spaces around lines, which `ssh-key` does not accept.
fn normalize(bytes: &[u8]) -> Result<Zeroizing<String>, FormatError> {
    let original = str::from_utf8(bytes)
        .map_err(|_| FormatError::Unsupported("a comment that is not UTF-8".into()))?;

    // With room to spare the string never grows, which would leave a copy in freed memory.
    let mut text = Zeroizing::new(String::with_capacity(bytes.len() + 8));
    for line in original.lines() {
        let line = match line.trim_start() {
            // An editor has stripped the space before an empty comment.
            "Comment:" => "Comment: ",
            // The MAC covers the comment, with any spaces at its end.
            comment if comment.starts_with("Comment: ") => comment,
            other => other.trim_end(),
        };

        if !line.is_empty() {
            text.push_str(line);
            text.push('\n');
        }
    }

    Ok(text)
}

fn check_version(text: &str) -> Result<(), FormatError> {
    let is_supported = header(text, "PuTTY-User-Key-File-2").is_some()
        || header(text, "PuTTY-User-Key-File-3").is_some();
    if !is_supported {
        return Err(FormatError::Unsupported(
            "a PuTTY format other than 2 or 3".into(),
        ));
    }

    Ok(())
}

fn check_argon2_cost(text: &str) -> Result<(), FormatError> {
    let memory_kib = argon2_parameter(text, "Argon2-Memory")?;
    let passes = argon2_parameter(text, "Argon2-Passes")?;

    let work_kib = memory_kib.saturating_mul(passes);
    if memory_kib > MAX_ARGON2_MEMORY_KIB || work_kib > MAX_ARGON2_WORK_KIB {
        return Err(FormatError::TooCostly(
            "256 MiB of Argon2 memory and 8 GiB of work",
        ));
    }

    Ok(())
}

/// The number in the header `name`, or 0 in a file that does not use Argon2.
fn argon2_parameter(text: &str, name: &str) -> Result<u64, Malformed> {
    // If the header were repeated, `ssh-key` might use another value than the one we check.
    if text.lines().filter(|line| line.starts_with(name)).count() > 1 {
        return Err(Malformed);
    }

    match header(text, name) {
        Some(value) => value.parse().map_err(|_| Malformed),
        None => Ok(0),
    }
}

/// Decodes the base64 between the `Public-Lines` header and the next header.
fn read_public_key(text: &str) -> Result<PublicKey, FormatError> {
    let encoded: String = text
        .lines()
        .skip_while(|line| !line.starts_with("Public-Lines: "))
        .skip(1)
        .take_while(|line| !line.contains(':'))
        .collect();

    let blob = STANDARD.decode(encoded).map_err(|_| Malformed)?;
    Ok(PublicKey::from_bytes(&blob)?)
}

/// The value in the first line of the form `name: value`.
fn header<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}

/// `ssh-key` does not export the type of this error, so its message is all that we can test.
fn is_mac_mismatch(error: &ssh_key::Error) -> bool {
    error.to_string().contains("incorrect MAC")
}

const MAX_ARGON2_MEMORY_KIB: u64 = 256 * 1024;
/// The limit on the memory multiplied by the number of passes over it.
const MAX_ARGON2_WORK_KIB: u64 = 8 * 1024 * 1024;
