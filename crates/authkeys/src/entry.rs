//! Parses one line of an authorized_keys file.

use keymat::{KeyError, KeyLine, PublicKey};
use safefs::{Printable, skip_to_marker};

use crate::{OptionError, Options, Policy, Reason};

/// One line whose key could be read: `[marker] [options] type base64 [comment]`.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Entry<'a> {
    marker: Option<Marker>,
    options_text: &'a [u8],
    key: KeyLine,
}

impl<'a> Entry<'a> {
    /// Parses a line. A blank line or a comment gives `None`.
    ///
    /// The options are not parsed until [`Entry::options`] is called, so a mistake in them cannot
    /// void a revocation.
    pub fn parse(line: &'a [u8]) -> Option<Result<Self, LineError>> {
        match skip_to_marker(line) {
            [] | [b'#' | b'\0', ..] | [b'\r'] => None,
            content => Some(Self::parse_content(content)),
        }
    }

    /// The key and its comment.
    pub fn key_line(&self) -> &KeyLine {
        &self.key
    }

    /// The key, or the certified key if the line holds a certificate.
    pub fn key(&self) -> &PublicKey {
        self.key.credential.key()
    }

    /// The role that the line gives its key.
    pub fn kind(&self) -> Kind {
        match self.marker {
            Some(Marker::Revoked) => Kind::Revoked,
            Some(Marker::CertAuthority) => Kind::Authority,
            None if self.options().is_ok_and(|options| options.is_authority) => Kind::Authority,
            None => Kind::Key,
        }
    }

    /// Whether the line starts with `@revoked` or `@cert-authority`, which makes sshd ignore it.
    pub fn is_marked(&self) -> bool {
        self.marker.is_some()
    }

    /// The options as written.
    pub fn options_text(&self) -> &'a [u8] {
        self.options_text
    }

    /// Parses the options. The marker `@cert-authority` counts as the option `cert-authority`.
    pub fn options(&self) -> Result<Options, OptionError> {
        let mut options = Options::parse(self.options_text)?;
        if self.marker == Some(Marker::CertAuthority) {
            options.is_authority = true;
        }
        Ok(options)
    }

    /// Parses the options, and checks that the line could admit someone under `policy`.
    ///
    /// The conditions that depend on a request, such as `from=`, are not checked.
    pub fn usable_options(&self, policy: Policy) -> Result<Options, Reason> {
        let options = self
            .options()
            .map_err(|error| Reason::BadLine(error.into()))?;

        if self.key.credential.certificate().is_some() {
            return Err(Reason::BadLine(KeyError::UnexpectedCertificate.into()));
        }
        if self.key().is_weak() {
            return Err(Reason::WeakKey(self.key().bits()));
        }

        if policy == Policy::Strict {
            if options.is_authority {
                return Err(Reason::StrictCertificate);
            }
            if !self.options_text.is_empty() {
                return Err(Reason::StrictOptions);
            }
        }

        if options.principals.is_some() && !options.is_authority {
            return Err(Reason::PrincipalsWithoutAuthority);
        }
        Ok(options)
    }

    pub(crate) fn is_revocation(&self) -> bool {
        self.marker == Some(Marker::Revoked)
    }

    fn parse_content(content: &'a [u8]) -> Result<Self, LineError> {
        let (marker, rest) = split_marker(content)?;
        let (options_text, key) = KeyLine::parse_prefixed(rest)?;

        Ok(Self {
            marker,
            options_text,
            key,
        })
    }
}

/// The role that a line gives its key.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// The key may log in.
    Key,
    /// The key signs certificates that may log in: `cert-authority` or `@cert-authority`.
    Authority,
    /// `@revoked`: the key may not log in, nor may a certificate for it or signed by it.
    Revoked,
}

/// Why a line is not valid.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// The marker is unknown. Holds a printable excerpt of it.
    #[error("unknown marker \"{0}\"; only @revoked and @cert-authority exist")]
    Marker(String),
    /// The key is missing or unusable.
    #[error(transparent)]
    Key(#[from] KeyError),
    /// The options are not valid.
    #[error(transparent)]
    Options(#[from] OptionError),
}

/// The markers of known_hosts, which we read here too although sshd does not.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Marker {
    CertAuthority,
    Revoked,
}

/// Splits a line into its marker, if it starts with one, and the rest.
pub(crate) fn split_marker(content: &[u8]) -> Result<(Option<Marker>, &[u8]), LineError> {
    if !content.starts_with(b"@") {
        return Ok((None, content));
    }

    let end = content
        .iter()
        .position(|byte| matches!(byte, b' ' | b'\t'))
        .unwrap_or(content.len());
    let (word, rest) = content.split_at(end);

    // `@revoked` is matched in any letter case, so that a typo cannot void a revocation.
    if word.eq_ignore_ascii_case(b"@revoked") {
        Ok((Some(Marker::Revoked), rest))
    } else if word == b"@cert-authority" {
        Ok((Some(Marker::CertAuthority), rest))
    } else {
        Err(LineError::Marker(Printable::excerpt(word)))
    }
}
