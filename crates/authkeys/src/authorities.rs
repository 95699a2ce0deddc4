//! The file that sshd_config(5) calls `TrustedUserCAKeys`.

use std::path::Path;
use std::sync::Arc;

use keymat::{Certificate, KeyError, KeyLine};
use safefs::{ErrorKind, Line, Location, Text, Warning, skip_blanks};

use crate::trust::open_regular;
use crate::{Denial, Reason};

/// Certificate authorities that may vouch for users: one public key on each line, with no options.
///
/// As in sshd, a line that is not a key hides all the lines after it.
#[derive(Clone, Debug)]
pub struct UserCaKeys {
    path: Arc<Path>,
    text: Text,
}

impl UserCaKeys {
    /// Reads a regular file. Like sshd, this does not check who can write to it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, safefs::Error> {
        let path = path.as_ref();
        Ok(Self {
            path: path.into(),
            text: open_regular(path)?.read_text()?,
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

    /// Warnings about the file's encoding, and about the line at which sshd gives up.
    pub fn warnings(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        if let Some(warning) = Warning::about_encoding(&self.path, self.text.encoding()) {
            warnings.push(warning);
        }

        for line in safefs::lines(self.text.as_bytes()) {
            if let Err(error) = parse_line(line) {
                let text = Reason::BadAuthorityLine(error).to_string();
                warnings.push(Warning::new(self.location(line), text));
                break;
            }
        }
        warnings
    }

    pub(crate) fn text(&self) -> &Text {
        &self.text
    }

    /// The line that lists the certificate's CA, as `sshkey_in_file` in OpenSSH finds it.
    pub(crate) fn find(&self, certificate: &Certificate) -> Result<Option<Location>, Denial> {
        for line in safefs::lines(self.text.as_bytes()) {
            let key = parse_line(line).map_err(|error| Denial {
                reason: Reason::BadAuthorityLine(error),
                location: Some(self.location(line)),
            })?;

            if key.is_some_and(|key| key.credential.is_key(certificate.authority())) {
                return Ok(Some(self.location(line)));
            }
        }
        Ok(None)
    }

    fn location(&self, line: Line<'_>) -> Location {
        Location::new(self.path.clone(), line.number)
    }
}

/// Gives `None` for a line that sshd passes over.
fn parse_line(line: Line<'_>) -> Result<Option<KeyLine>, KeyError> {
    match skip_blanks(line.content) {
        // To sshd, a line that holds only the CR of a CRLF is not blank.
        [] if line.ending == b"\r\n" => Err(KeyError::Incomplete),
        [] | [b'#' | b'\0', ..] => Ok(None),
        content => match KeyLine::parse(content) {
            Ok(key) => Ok(Some(key)),
            Err(KeyError::RsaSize(..1024)) => Ok(None),
            Err(error) => Err(error),
        },
    }
}
