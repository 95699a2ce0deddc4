//! Saves a certificate where ssh and sshd look for it.

use std::path::{Path, PathBuf};

use safefs::Printable;

use super::Certificate;
use crate::{Comment, Credential, KeyLine, PublicFileError, read_public_key};

impl Certificate {
    /// The usual file for the certificate of a key: `KEY-cert.pub`, for `KEY` or `KEY.pub`.
    pub fn path_for(key_file: impl AsRef<Path>) -> PathBuf {
        let mut stem = key_file.as_ref().to_owned();
        if stem.extension().is_some_and(|extension| extension == "pub") {
            stem.set_extension("");
        }

        safefs::with_suffix(&stem, "-cert.pub")
    }

    /// Writes the certificate to `path`, whole or not at all. Anyone may read a new file.
    ///
    /// An earlier certificate at `path` is replaced, and returned. Anything else is left alone.
    pub fn save(
        &self,
        path: impl AsRef<Path>,
        comment: impl Into<Comment>,
    ) -> Result<Option<Self>, SaveError> {
        let path = path.as_ref();
        let mut line = KeyLine::new(self.clone(), comment).to_bytes();
        line.push(b'\n');

        if !safefs::exists(path) {
            safefs::create(path, &line, safefs::PUBLIC)?;
            return Ok(None);
        }

        let earlier = read_earlier(path)?;
        safefs::replace(path, &line, safefs::PUBLIC)?;
        Ok(Some(earlier))
    }
}

fn read_earlier(path: &Path) -> Result<Certificate, SaveError> {
    // Reading a pipe or a terminal could wait forever.
    if !path.is_file() {
        return Err(SaveError::Occupied(path.to_owned()));
    }

    match read_public_key(path).map(|line| line.credential) {
        Ok(Credential::Certificate(earlier)) => Ok(*earlier),
        Err(PublicFileError::File(error)) => Err(error.into()),
        Ok(Credential::Key(_)) | Err(_) => Err(SaveError::Occupied(path.to_owned())),
    }
}

/// Why a certificate was not saved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SaveError {
    /// The file could not be read or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// Something other than one certificate is at the path.
    #[error(
        "{} exists and is not a certificate, so it is not overwritten; move it away first",
        Printable::path(.0)
    )]
    Occupied(PathBuf),
}
