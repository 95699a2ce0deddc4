use std::fmt;

use keymat::{KeyError, KeyLine};
use safefs::{Printable, skip_blanks, skip_to_marker};

use crate::hashed::Hashed;

/// One line split into `[marker] hosts key`, borrowed from the text. Its key is not decoded yet.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Everything before the hosts. The three parts add up to the line.
    pub(crate) head: &'a [u8],
    pub(crate) hosts: &'a [u8],
    pub(crate) tail: &'a [u8],
}

/// The word that may lead a line.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Marker {
    /// `@cert-authority`: the key signs certificates for these hosts.
    CertAuthority,
    /// `@revoked`: the key is never accepted for these hosts.
    Revoked,
}

/// Why a line counts for nothing.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// The marker is not one of the two. Holds a printable excerpt.
    #[error("unknown marker \"{0}\"; only @cert-authority and @revoked exist, in lower case")]
    Marker(String),
    /// The hosts field starts as a hash, but is not one.
    #[error("the hashed host name is damaged")]
    Hash,
    /// The key is missing or unusable.
    #[error(transparent)]
    Key(#[from] KeyError),
}

impl<'a> Record<'a> {
    /// Splits a line. A blank line or a comment gives `None`.
    pub fn split(line: &'a [u8]) -> Option<Self> {
        let mut rest = skip_to_marker(line);
        match rest {
            [] | [b'#' | 0, ..] | [b'\r'] => return None,
            [b'@', ..] => rest = skip_blanks(split_field(rest).1),
            _ => {}
        }
        let (hosts, tail) = split_field(rest);
        Some(Self {
            head: &line[..line.len() - rest.len()],
            hosts,
            tail,
        })
    }

    /// The line again, byte for byte.
    pub fn to_line(&self) -> Vec<u8> {
        [self.head, self.hosts, self.tail].concat()
    }

    /// The hosts field as written: patterns, or one hash.
    pub fn hosts(&self) -> &'a [u8] {
        self.hosts
    }

    /// Whether the host name is hashed.
    pub fn is_hashed(&self) -> bool {
        self.hosts.starts_with(b"|")
    }

    /// The marker, if there is one.
    pub fn marker(&self) -> Result<Option<Marker>, LineError> {
        match split_field(skip_to_marker(self.head)).0 {
            b"" => Ok(None),
            b"@cert-authority" => Ok(Some(Marker::CertAuthority)),
            b"@revoked" => Ok(Some(Marker::Revoked)),
            other => Err(LineError::Marker(Printable::excerpt(other))),
        }
    }

    /// Checks the whole line, and decodes its key.
    pub fn key(&self) -> Result<KeyLine, LineError> {
        self.marker()?;
        if self.is_hashed() && !Hashed::parse(self.hosts).is_some_and(|hash| hash.is_sound()) {
            return Err(LineError::Hash);
        }
        Ok(KeyLine::parse(self.tail)?)
    }

    /// Why OpenSSH would ignore this line though it counts here, and the remedy.
    pub fn openssh_incompatibility(&self) -> Option<&'static str> {
        let head = skip_blanks(self.head);
        if !head.is_empty() && !head.starts_with(b"@") {
            return Some("OpenSSH ignores this line because of its byte-order mark; delete that");
        }
        let after_marker = split_field(head).1;
        (after_marker.starts_with(b"\t") && [head, self.tail].iter().any(|p| p.contains(&b' ')))
            .then_some("OpenSSH ignores this line because a tab follows the marker; use a space")
    }

    pub(crate) fn patterns(&self) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.hosts.split(|&byte| byte == b',')
    }

    /// Whether the hosts are all literal names: no hash, wildcard or negation.
    pub(crate) fn is_literal(&self) -> bool {
        !self.is_hashed() && memchr::memchr3(b'*', b'?', b'!', self.hosts).is_none()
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

fn split_field(text: &[u8]) -> (&[u8], &[u8]) {
    // OpenSSH reads C strings, so a NUL ends the field, and leaves no key after it.
    text.split_at(memchr::memchr3(b' ', b'\t', 0, text).unwrap_or(text.len()))
}
