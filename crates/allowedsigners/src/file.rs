//! Loads an allowed_signers file, and walks over its lines.

use std::path::Path;
use std::sync::Arc;

use keymat::VerifyError;
use keymat::options::Zone;
use safefs::{ErrorKind, Input, Limit, Line, Location, Text, Warning, Warnings};

use crate::LineError;
use crate::line::SignerLine;

/// The text of one allowed_signers file, and the time zone in which its times are read.
#[derive(Clone, Debug)]
pub struct AllowedSigners {
    path: Arc<Path>,
    text: Text,
    pub(crate) zone: Zone,
}

impl AllowedSigners {
    /// Reads a file of at most 256 MiB. ssh-keygen reads its times in [`Zone::system`].
    pub fn load(path: impl AsRef<Path>, zone: Zone) -> Result<Self, safefs::Error> {
        let path = path.as_ref();
        Self::parse(Input::open(path, Limit::TRUST_FILE)?.read()?, path, zone)
    }

    /// Reads a file's bytes. Decisions and warnings give `name` as its path.
    ///
    /// This fails only if the encoding is unreadable. A bad line does not affect the others.
    pub fn parse(
        bytes: impl Into<Vec<u8>>,
        name: impl AsRef<Path>,
        zone: Zone,
    ) -> Result<Self, safefs::Error> {
        let name = name.as_ref();
        let text = Text::decode(bytes.into())
            .map_err(|error| safefs::Error::new(name, ErrorKind::Text(error)))?;

        Ok(Self {
            path: name.into(),
            text,
            zone,
        })
    }

    /// The path that the file was loaded from, or the name that it was parsed under.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The principals of each line that matches `name`, as they are written there.
    ///
    /// This is `ssh-keygen -Y match-principals`. Like it, this fails if one of those lines is not
    /// valid. It does not say that any signature would count.
    pub fn match_principals(&self, name: impl AsRef<[u8]>) -> Result<Vec<Vec<u8>>, BadLine> {
        let mut matching = Vec::new();

        for (line, signer) in self.lines() {
            let bad_line = |error| BadLine {
                location: self.location(line),
                error,
            };

            let signer = signer.map_err(bad_line)?;
            if signer.principals().matches(name.as_ref()) {
                let entry = signer.entry().map_err(bad_line)?;
                entry.options(&self.zone).map_err(bad_line)?;
                matching.push(entry.principals.0.to_vec());
            }
        }
        Ok(matching)
    }

    /// Warnings about the lines that allow nobody, and those that ssh-keygen does not see.
    pub fn warnings(&self) -> Warnings {
        let mut warnings = Warnings::new();

        for (line, signer) in self.lines() {
            match self.reason_to_ignore(signer) {
                Some(reason) => warnings.push_with(|| {
                    Warning::new(self.location(line), format!("line ignored: {reason}"))
                }),
                None => warnings.extend(self.visibility_warning(line)),
            }
        }
        warnings
    }

    /// Every line that is not blank or a comment.
    pub(crate) fn lines(
        &self,
    ) -> impl Iterator<Item = (Line<'_>, Result<SignerLine<'_>, LineError>)> {
        safefs::lines(self.text.as_bytes())
            .filter_map(|line| Some((line, SignerLine::split(line.content)?)))
    }

    pub(crate) fn location(&self, line: Line<'_>) -> Location {
        Location::new(self.path.clone(), line.number)
    }

    pub(crate) fn visibility_warning(&self, line: Line<'_>) -> Option<Warning> {
        let text = self.text.visibility(line).openssh_incompatibility()?;
        Some(Warning::new(self.location(line), text))
    }

    fn reason_to_ignore(&self, signer: Result<SignerLine<'_>, LineError>) -> Option<String> {
        let key = signer.and_then(|signer| {
            let entry = signer.entry()?;
            entry.options(&self.zone)?;
            Ok(entry.credential.key().clone())
        });

        match key {
            Ok(key) if key.is_weak() => Some(VerifyError::WeakKey(key.bits()).to_string()),
            Ok(_) => None,
            Err(error) => Some(error.to_string()),
        }
    }
}

/// A line that is not valid.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("{location}: {error}")]
#[non_exhaustive]
pub struct BadLine {
    /// The file and the line.
    pub location: Location,
    /// What is wrong with it.
    #[source]
    pub error: LineError,
}
