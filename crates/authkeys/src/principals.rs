//! The file that sshd_config(5) calls `AuthorizedPrincipalsFile`.
//!
//! Its lines are read as `auth_process_principals` in OpenSSH's auth2-pubkeyfile.c reads them.

use std::path::Path;
use std::sync::Arc;

use keymat::Certificate;
use safefs::{ErrorKind, Line, Location, Owner, Text, Warning, skip_blanks};

use crate::conditions::{Attempt, Refusal};
use crate::listing::split_field;
use crate::search::{Answer, Search};
use crate::trust::open_regular;
use crate::{Denial, Grant, OptionError, Options, Reason};

/// The names of which a certificate must list one: one on each line, which may start with options.
///
/// It applies only to the CAs in [`UserCaKeys`](crate::UserCaKeys), and replaces the login name.
/// The first line that names a principal decides, even if its `from=` or `expiry-time=` refuses.
#[derive(Clone, Debug)]
pub struct AuthorizedPrincipals {
    path: Arc<Path>,
    text: Text,
}

impl AuthorizedPrincipals {
    /// Reads a file that a server will rely on, with the checks of sshd's `StrictModes`.
    ///
    /// Windows has no such check, so there this fails with [`ErrorKind::NotChecked`].
    pub fn load_trusted(path: impl AsRef<Path>, owner: &Owner) -> Result<Self, safefs::Error> {
        let input = open_regular(path.as_ref())?;
        owner.check(&input)?;

        Ok(Self {
            path: path.as_ref().into(),
            text: input.read_text()?,
        })
    }

    /// Reads a file without checking who can write to it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, safefs::Error> {
        Ok(Self {
            path: path.as_ref().into(),
            text: open_regular(path.as_ref())?.read_text()?,
        })
    }

    /// Reads a file's bytes. Decisions and warnings give `name` as its path.
    pub fn parse(bytes: impl Into<Vec<u8>>, name: impl AsRef<Path>) -> Result<Self, safefs::Error> {
        let name = name.as_ref();
        let text = Text::decode(bytes.into())
            .map_err(|error| safefs::Error::new(name, ErrorKind::Text(error)))?;

        Ok(Self {
            path: name.into(),
            text,
        })
    }

    /// The path that the file was loaded from, or the name that it was parsed under.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A warning about the file's encoding if it needs one, and one for each line of no use.
    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        let about_encoding = Warning::about_encoding(&self.path, self.text.encoding());

        let about_lines = self.principals().filter_map(|principal| {
            let text = if principal.keeps_return {
                "line ignored: sshd takes the CR of its CRLF for part of the name; \
                 save the file with LF line ends"
                    .to_owned()
            } else {
                let reason = principal.usable_options().err()?.into_reason();
                format!("the line admits nobody: {reason}")
            };
            Some(Warning::new(self.location(&principal), text))
        });

        about_encoding.into_iter().chain(about_lines)
    }

    pub(crate) fn text(&self) -> &Text {
        &self.text
    }

    /// Decides on a certificate whose CA is trusted.
    pub(crate) fn decide(&self, certificate: &Certificate, attempt: &Attempt<'_>) -> Answer {
        let mut search = Search::default();

        for principal in self.principals() {
            if !principal.is_in(certificate) {
                continue;
            }

            let location = self.location(&principal);
            let outcome = principal.evaluate(&location, attempt);
            search.record(location, principal.is_seen, outcome);
            if search.is_over() {
                break;
            }
        }

        search.finish().unwrap_or_else(|| {
            Err(Denial {
                reason: Reason::NoPrincipalListed(self.path.to_path_buf()),
                location: None,
            })
        })
    }

    fn principals(&self) -> impl Iterator<Item = Principal<'_>> {
        self.text
            .lines()
            .filter_map(|(line, visibility)| Principal::parse(line, visibility.is_seen()))
    }

    fn location(&self, principal: &Principal<'_>) -> Location {
        Location::new(self.path.clone(), principal.line)
    }
}

/// One line: `[options] name [# comment]`.
struct Principal<'a> {
    line: usize,
    is_seen: bool,
    options_text: &'a [u8],
    name: &'a [u8],
    /// Whether sshd reads a CR after the name, so that it matches no certificate.
    keeps_return: bool,
}

impl<'a> Principal<'a> {
    fn parse(line: Line<'a>, is_seen: bool) -> Option<Self> {
        // A `#` starts a comment even inside quotes.
        let comment = memchr::memchr2(b'#', 0, line.content);
        let mut content = skip_blanks(&line.content[..comment.unwrap_or(line.content.len())]);
        while let [rest @ .., b' ' | b'\t'] = content {
            content = rest;
        }
        if content.is_empty() {
            return None;
        }

        // The name follows the last space. A tab counts only if there is no space at all.
        let gap = memchr::memrchr(b' ', content).or_else(|| memchr::memrchr(b'\t', content));
        Some(Self {
            line: line.number,
            is_seen,
            options_text: gap.map_or(&[], |_| split_field(content).0),
            name: skip_blanks(&content[gap.unwrap_or(0)..]),
            keeps_return: is_seen && comment.is_none() && line.ending == b"\r\n",
        })
    }

    fn is_in(&self, certificate: &Certificate) -> bool {
        certificate.principals().any(|name| {
            if self.keeps_return {
                name.strip_suffix(b"\r") == Some(self.name)
            } else {
                name == self.name
            }
        })
    }

    fn evaluate(&self, location: &Location, attempt: &Attempt<'_>) -> Result<Grant, Refusal> {
        let options = self.usable_options()?;

        // sshd picks the line by its name alone, and tests its conditions only afterwards.
        let terms = attempt
            .terms_under(&options, Ok(()))
            .map_err(|refusal| Refusal::Stops(refusal.into_reason()))?;
        Ok(Grant {
            location: location.clone(),
            terms,
            options,
        })
    }

    fn usable_options(&self) -> Result<Options, Refusal> {
        let options = Options::parse(self.options_text).map_err(refusal_by_bad_options)?;

        if options.is_authority {
            return Err(Refusal::Stops(Reason::MisplacedAuthority));
        }
        if options.principals.is_some() {
            return Err(Refusal::Stops(Reason::PrincipalsWithoutAuthority));
        }
        Ok(options)
    }
}

/// sshd passes over a line that it cannot parse, but it looks into `from=` only later.
fn refusal_by_bad_options(error: OptionError) -> Refusal {
    let is_parsed_by_sshd = error.may_be_obeyed() || matches!(error, OptionError::Source(_));
    let reason = Reason::BadLine(error.into());

    if is_parsed_by_sshd {
        Refusal::Stops(reason)
    } else {
        Refusal::Passes(reason)
    }
}
