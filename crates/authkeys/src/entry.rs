use keymat::{KeyError, KeyLine, PublicKey};
use safefs::{Printable, skip_to_marker};

use crate::{OptionError, Options, Policy, Reason};

/// One line whose key could be read: `[marker] [options] type base64 [comment]`.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Entry<'a> {
    marker: Option<Kind>,
    pub(crate) options_text: &'a [u8],
    key: KeyLine,
}

/// What a line says of its key.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// The key may log in.
    Key,
    /// The key signs certificates that may log in: `cert-authority` or `@cert-authority`.
    Authority,
    /// `@revoked`: neither the key nor any certificate of it or by it may log in.
    Revoked,
}

/// Why a line admits nobody.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// The marker is not one of the two. Holds a printable excerpt.
    #[error("unknown marker \"{0}\"; only @revoked and @cert-authority exist")]
    Marker(String),
    /// The key is missing or unusable.
    #[error(transparent)]
    Key(#[from] KeyError),
    /// The options are at fault.
    #[error(transparent)]
    Options(#[from] OptionError),
}

impl<'a> Entry<'a> {
    /// Parses a line. A blank line or a comment gives `None`.
    ///
    /// The options are only set aside, so that nothing wrong with them can void a revocation.
    pub fn parse(line: &'a [u8]) -> Option<Result<Self, LineError>> {
        let line = skip_to_marker(line);
        (!matches!(line, [] | [b'#' | 0, ..] | [b'\r'])).then(|| Self::parse_content(line))
    }

    /// The key and its comment.
    pub fn key_line(&self) -> &KeyLine {
        &self.key
    }

    /// The key, or the certified key if the line holds a certificate.
    pub fn key(&self) -> &PublicKey {
        self.key.credential.key()
    }

    /// What the line says of its key.
    pub fn kind(&self) -> Kind {
        match self.marker {
            Some(kind) => kind,
            None if self.options().is_ok_and(|options| options.authority) => Kind::Authority,
            None => Kind::Key,
        }
    }

    /// Whether the line starts with a marker, which makes sshd ignore it.
    pub fn is_marked(&self) -> bool {
        self.marker.is_some()
    }

    /// The options as written.
    pub fn options_text(&self) -> &'a [u8] {
        self.options_text
    }

    /// Parses the options.
    pub fn options(&self) -> Result<Options, OptionError> {
        let mut options = Options::parse(self.options_text)?;
        options.authority |= self.marker == Some(Kind::Authority);
        Ok(options)
    }

    /// The options, or why the line admits nobody under `policy`, whoever asks.
    pub fn usable_options(&self, policy: Policy) -> Result<Options, Reason> {
        let options = self
            .options()
            .map_err(|error| Reason::BadLine(error.into()))?;
        if self.key.credential.certificate().is_some() {
            Err(Reason::BadLine(KeyError::UnexpectedCertificate.into()))
        } else if self.key().is_weak() {
            Err(Reason::WeakKey(self.key().bits()))
        } else if policy == Policy::Strict && options.authority {
            Err(Reason::StrictCertificate)
        } else if policy == Policy::Strict && !self.options_text.is_empty() {
            Err(Reason::StrictOptions)
        } else if options.principals.is_some() && !options.authority {
            Err(Reason::PrincipalsWithoutAuthority)
        } else {
            Ok(options)
        }
    }

    pub(crate) fn is_revocation(&self) -> bool {
        self.marker == Some(Kind::Revoked)
    }

    fn parse_content(line: &'a [u8]) -> Result<Self, LineError> {
        let word = line
            .split(|byte| b" \t".contains(byte))
            .next()
            .unwrap_or(line);
        let marker = match word {
            b"@cert-authority" => Some(Kind::Authority),
            // Whoever wrote this meant it, in any case.
            _ if word.eq_ignore_ascii_case(b"@revoked") => Some(Kind::Revoked),
            [b'@', ..] => return Err(LineError::Marker(Printable::excerpt(word))),
            _ => None,
        };
        let rest = if marker.is_some() {
            &line[word.len()..]
        } else {
            line
        };
        let (options_text, key) = KeyLine::parse_prefixed(rest)?;
        Ok(Self {
            marker,
            options_text,
            key,
        })
    }
}
