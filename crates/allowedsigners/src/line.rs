//! Parses one line: `principals [options] type base64 [comment]`.
//!
//! The principals are split off first, so that a search for one name can pass over the other lines
//! without decoding their keys.

use std::borrow::Cow;

use keymat::options::{QuotingError, Zone};
use keymat::{Credential, KeyError, KeyLine, KeyType};

use crate::options::Options;
use crate::patterns::PatternList;

/// A line whose first field has been read.
pub(crate) struct SignerLine<'a> {
    principals: Cow<'a, [u8]>,
    rest: &'a [u8],
}

impl<'a> SignerLine<'a> {
    /// Splits off the principals. A blank line or a comment gives `None`.
    pub(crate) fn split(line: &'a [u8]) -> Option<Result<Self, LineError>> {
        // OpenSSH reads a line as a C string, which a NUL ends.
        let end = memchr::memchr(0, line).unwrap_or(line.len());
        let line = safefs::skip_blanks(&line[..end]);
        if safefs::is_blank_or_comment(line) {
            return None;
        }

        Some(Self::split_content(line))
    }

    pub(crate) fn principals(&self) -> PatternList<'_> {
        PatternList(&self.principals)
    }

    /// Decodes the key.
    pub(crate) fn entry(&self) -> Result<Entry<'_>, LineError> {
        if self.principals.is_empty() {
            return Err(LineError::NoPrincipals);
        }

        match KeyLine::parse_prefixed(self.rest) {
            Ok((options_text, key)) => Ok(Entry {
                principals: self.principals(),
                options_text,
                credential: key.credential,
            }),
            // A `.pub` file was pasted as it is.
            Err(_) if KeyType::from_name(&self.principals).is_ok() => Err(LineError::NoPrincipals),
            Err(error) => Err(error.into()),
        }
    }

    /// Reads the first field as OpenSSH does. A double quote may open anywhere in it, and the
    /// closing one ends the field.
    fn split_content(line: &'a [u8]) -> Result<Self, LineError> {
        let end = line.iter().position(|&byte| byte == b'"' || is_space(byte));
        let (bare, rest) = line.split_at(end.unwrap_or(line.len()));

        let Some(quoted) = rest.strip_prefix(b"\"") else {
            return Ok(Self::new(bare.into(), rest));
        };
        let Some(close) = quoted.iter().position(|&byte| byte == b'"') else {
            return Err(LineError::OpenQuote);
        };

        let principals = [bare, &quoted[..close]].concat();
        Ok(Self::new(principals.into(), &quoted[close + 1..]))
    }

    fn new(principals: Cow<'a, [u8]>, mut rest: &'a [u8]) -> Self {
        while let [first, after @ ..] = rest
            && is_space(*first)
        {
            rest = after;
        }
        Self { principals, rest }
    }
}

/// A line whose key could be read.
pub(crate) struct Entry<'a> {
    pub(crate) principals: PatternList<'a>,
    pub(crate) credential: Credential,
    options_text: &'a [u8],
}

impl Entry<'_> {
    /// Parses the options, reading local times in `zone`.
    pub(crate) fn options(&self, zone: &Zone) -> Result<Options, LineError> {
        let options = Options::parse(self.options_text, zone)?;

        if options.is_authority && self.credential.certificate().is_some() {
            return Err(KeyError::UnexpectedCertificate.into());
        }
        Ok(options)
    }
}

/// Why a line is not valid. An option's name is given as a printable excerpt.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// The line starts with its key.
    #[error("the line must start with the signer's name, such as an e-mail address")]
    NoPrincipals,
    /// The quotes around the principals never end.
    #[error("a double quote in the principals is never closed")]
    OpenQuote,
    /// The key is missing or unusable.
    #[error(transparent)]
    Key(#[from] KeyError),
    /// An option is not one of the four that exist, or lacks its value.
    #[error(
        "\"{0}\" is not cert-authority, namespaces=\"...\", valid-after=\"...\" or \
         valid-before=\"...\""
    )]
    UnknownOption(String),
    /// An option's value is not in double quotes.
    #[error(transparent)]
    Quoting(#[from] QuotingError),
    /// An option is given twice.
    #[error("{0} is given twice")]
    Repeated(String),
    /// A comma follows the last option.
    #[error("the options end in a comma; no space may follow one")]
    TrailingComma,
    /// The value of this option is not a time.
    #[error("{0} must be a time after 1970, as YYYYMMDD[HHMM[SS]], with Z after it for UTC")]
    Time(String),
    /// The line's period ends before it starts.
    #[error("valid-before must be later than valid-after")]
    EndBeforeStart,
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\r')
}
