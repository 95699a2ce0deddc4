//! Splits one line into its fields, as "SSH_KNOWN_HOSTS FILE FORMAT" in sshd(8) describes them.

use std::fmt;

use keymat::{KeyError, KeyLine};
use safefs::{Printable, skip_blanks, skip_to_marker};

use crate::hashed::HashedName;

/// One line, split into `[marker] hosts key` and borrowed from the text.
///
/// Splitting is cheap, because nothing is checked or decoded until [`Record::key`] is called.
#[derive(Clone, Copy, Debug)]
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
        match word {
            b"" => Ok(None),
            b"@cert-authority" => Ok(Some(Marker::CertAuthority)),
            b"@revoked" => Ok(Some(Marker::Revoked)),
            _ => Err(LineError::Marker(Printable::excerpt(word))),
        }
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

        Ok(KeyLine::parse(self.tail)?)
    }

    /// Why OpenSSH would ignore this line, although this crate reads it.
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

        None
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
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Marker {
    /// `@cert-authority`: the key signs certificates for these hosts.
    CertAuthority,
    /// `@revoked`: the key is never accepted for these hosts.
    Revoked,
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
