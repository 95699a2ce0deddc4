//! Splits one line into its fields, as "SSH_KNOWN_HOSTS FILE FORMAT" in sshd(8) describes them.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::{Fingerprint, HashAlgorithm, KeyError, KeyLine};
use md5::Md5;
use safefs::{Printable, skip_blanks, skip_to_marker};
use sha2::{Digest, Sha256};

use crate::hashed::HashedName;

/// One line, split into `[marker] hosts key` and borrowed from the text.
///
/// Splitting is cheap, because nothing is checked or decoded until [`Record::key`] is called.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Record<'a> {
    /// Everything before the hosts field: the marker, if there is one, and blanks.
    pub(crate) head: &'a [u8],
    pub(crate) hosts: &'a [u8],
    /// Everything after the hosts field: blanks, the key and its comment.
    pub(crate) tail: &'a [u8],
}

impl<'a> Record<'a> {
    /// Splits a line. A blank line or a comment gives `None`.
    pub fn split(line: &'a [u8]) -> Option<Self> {
        let content = skip_to_marker(line);
        let from_hosts = match content {
            [] | [b'#' | b'\0', ..] | [b'\r'] => return None,
            [b'@', ..] => {
                let (_marker, rest) = split_field(content);
                skip_blanks(rest)
            }
            _ => content,
        };

        let head = &line[..line.len() - from_hosts.len()];
        let (hosts, tail) = split_field(from_hosts);
        Some(Self { head, hosts, tail })
    }

    /// The original line, byte for byte.
    pub fn to_line(&self) -> Vec<u8> {
        [self.head, self.hosts, self.tail].concat()
    }

    /// The hosts field as written: a list of patterns, or one hashed name.
    pub fn hosts(&self) -> &'a [u8] {
        self.hosts
    }

    /// Whether the host name is hashed.
    pub fn is_hashed(&self) -> bool {
        self.hosts.starts_with(b"|")
    }

    /// The marker, if there is one.
    pub fn marker(&self) -> Result<Option<Marker>, LineError> {
        let (word, _) = split_field(skip_to_marker(self.head));
        if word.is_empty() {
            return Ok(None);
        }
        Marker::from_word(word).map(Some)
    }

    /// Whether the line is marked `@revoked`.
    pub fn is_revocation(&self) -> bool {
        self.marker() == Ok(Some(Marker::Revoked))
    }

    /// Checks the whole line, and decodes its key.
    pub fn key(&self) -> Result<KeyLine, LineError> {
        self.marker()?;

        if self.is_hashed() {
            let name = HashedName::parse(self.hosts).ok_or(LineError::Hash)?;
            if !name.has_valid_digest() {
                return Err(LineError::Hash);
            }
        }

        Ok(KeyLine::parse(self.key_text())?)
    }

    /// The fingerprint of the line's key, even if the line is bad or the key cannot be used.
    ///
    /// That of a certificate is the fingerprint of the key that it certifies.
    pub fn fingerprint(&self, hash: HashAlgorithm) -> Option<Fingerprint> {
        if let Ok(line) = KeyLine::parse(self.key_text()) {
            return Some(line.credential.key().fingerprint_with(hash));
        }
        if let Some(key) = KeyLine::certified_key(self.key_text()) {
            return Some(key.fingerprint_with(hash));
        }

        let blob = self.blob()?;
        match hash {
            HashAlgorithm::Sha256 => Some(Fingerprint::Sha256(Sha256::digest(blob).into())),
            HashAlgorithm::Md5 => Some(Fingerprint::Md5(Md5::digest(blob).into())),
            _ => None,
        }
    }

    /// Whether the line's key has one of `fingerprints`.
    pub fn has_key(&self, fingerprints: &[Fingerprint]) -> bool {
        // The key is decoded once for each kind of fingerprint, however many there are.
        [HashAlgorithm::Sha256, HashAlgorithm::Md5]
            .into_iter()
            .filter(|&hash| fingerprints.iter().any(|wanted| wanted.hash() == hash))
            .filter_map(|hash| self.fingerprint(hash))
            .any(|own| fingerprints.contains(&own))
    }

    /// Why OpenSSH would ignore this line, although this crate reads it.
    ///
    /// Such a line can revoke a key or show that it has changed, but it vouches for none.
    ///
    /// The text gives the problem, then a semicolon, then the remedy.
    pub fn openssh_incompatibility(&self) -> Option<&'static str> {
        // Apart from blanks, only a byte-order mark can come before a marker.
        let head = skip_blanks(self.head);
        if !head.is_empty() && !head.starts_with(b"@") {
            return Some("OpenSSH ignores this line because of its byte-order mark; delete that");
        }

        // OpenSSH ends a marker at the line's first space, and at a tab only if the line has no
        // space at all (`check_markers` in hostfile.c).
        let (_marker, after_marker) = split_field(head);
        if after_marker.starts_with(b"\t") && (head.contains(&b' ') || self.tail.contains(&b' ')) {
            return Some("OpenSSH ignores this line because a tab follows the marker; use a space");
        }

        // `match_pattern_list` in match.c gives up on the whole list.
        if self.hosts.len() >= OVERLONG_PATTERN && self.patterns().any(is_overlong) {
            return Some("OpenSSH ignores this line because a name on it is too long; delete that");
        }

        None
    }

    /// Like [`Self::key`], but a revocation may hold a certificate that only OpenSSH reads.
    ///
    /// The result is then the key in that certificate, which is what ssh revokes.
    pub(crate) fn effective_key(&self) -> Result<KeyLine, LineError> {
        match self.key() {
            Err(error) if self.is_revocation() => {
                let key = KeyLine::certified_key(self.key_text()).ok_or(error)?;
                Ok(KeyLine::new(key, ""))
            }
            result => result,
        }
    }

    /// Whether the line has a whole key that we refuse, but that releases of OpenSSH read.
    ///
    /// That is a DSA key, or a certificate such as one from a DSA CA.
    pub(crate) fn has_obsolete_key(&self) -> bool {
        match self.key() {
            Ok(_) | Err(LineError::Marker(_) | LineError::Hash) => false,
            Err(_) if KeyLine::certified_key(self.key_text()).is_some() => true,
            Err(LineError::Key(KeyError::Dsa)) => self
                .blob()
                .is_some_and(|blob| skip_strings(&blob, DSA_KEY_STRINGS).is_some()),
            Err(LineError::Key(_)) => false,
        }
    }

    /// The bytes of the key, if they look like those of a key of any type.
    fn blob(&self) -> Option<Vec<u8>> {
        let (_label, rest) = split_field(skip_blanks(self.key_text()));
        let (encoded, _comment) = split_field(skip_blanks(rest));

        // Every key's blob starts with the length of its type name, a small 32-bit number.
        match STANDARD.decode(encoded.trim_ascii_end()) {
            Ok(blob) if blob.starts_with(&[0, 0, 0]) => Some(blob),
            _ => None,
        }
    }

    /// The key and its comment, undecoded.
    pub(crate) fn key_text(&self) -> &'a [u8] {
        // OpenSSH steps over the byte that ended the hosts field, even if that is a NUL.
        self.tail.strip_prefix(b"\0").unwrap_or(self.tail)
    }

    /// The comma-separated items of the hosts field.
    pub(crate) fn patterns(&self) -> impl Iterator<Item = &'a [u8]> {
        self.hosts.split(|&byte| byte == b',')
    }

    /// Whether the hosts are all literal names, with no hash, wildcard or negation.
    pub(crate) fn is_literal(&self) -> bool {
        !self.is_hashed() && memchr::memchr3(b'*', b'?', b'!', self.hosts).is_none()
    }

    /// Whether the line has no marker, not even an unknown one.
    pub(crate) fn is_unmarked(&self) -> bool {
        self.marker() == Ok(None)
    }
}

/// A word at the start of a line that gives its key a special role.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Marker {
    /// `@cert-authority`: the key signs certificates for these hosts.
    CertAuthority,
    /// `@revoked`: the key is never accepted for these hosts.
    Revoked,
}

impl Marker {
    fn from_word(word: &[u8]) -> Result<Self, LineError> {
        match word {
            b"@cert-authority" => Ok(Self::CertAuthority),
            b"@revoked" => Ok(Self::Revoked),
            _ => Err(LineError::Marker(Printable::excerpt(word))),
        }
    }
}

/// Parses the marker as a file has it, with its `@`.
impl FromStr for Marker {
    type Err = LineError;

    fn from_str(word: &str) -> Result<Self, LineError> {
        Self::from_word(word.as_bytes())
    }
}

impl fmt::Display for Marker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CertAuthority => "@cert-authority",
            Self::Revoked => "@revoked",
        })
    }
}

/// Why a line is ignored.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// The marker is unknown. Holds a printable excerpt of it.
    #[error("unknown marker \"{0}\"; only @cert-authority and @revoked exist, in lower case")]
    Marker(String),
    /// The hosts field starts with `|`, but is not a valid hashed name.
    #[error("the hashed host name is damaged")]
    Hash,
    /// The key is missing or unusable.
    #[error(transparent)]
    Key(#[from] KeyError),
}

/// Splits `text` into its first field and the rest, which starts with the separator.
fn split_field(text: &[u8]) -> (&[u8], &[u8]) {
    // OpenSSH reads a line as a C string, so a NUL ends the field too.
    let end = memchr::memchr3(b' ', b'\t', b'\0', text).unwrap_or(text.len());
    text.split_at(end)
}

/// What follows the first `count` strings of an SSH message, or `None` if it is cut short.
fn skip_strings(mut bytes: &[u8], count: usize) -> Option<&[u8]> {
    for _ in 0..count {
        let (length, rest) = bytes.split_first_chunk()?;
        bytes = rest.get(u32::from_be_bytes(*length) as usize..)?;
    }
    Some(bytes)
}

fn is_overlong(pattern: &[u8]) -> bool {
    pattern.strip_prefix(b"!").unwrap_or(pattern).len() >= OVERLONG_PATTERN
}

/// The type's name, and the numbers p, q, g and y (RFC 4253, section 6.6).
const DSA_KEY_STRINGS: usize = 5;

/// The length from which a pattern does not fit OpenSSH's buffer.
const OVERLONG_PATTERN: usize = 1023;
