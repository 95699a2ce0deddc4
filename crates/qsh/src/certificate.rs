//! Finds the certificate that belongs to a key file. OpenSSH keeps it in `KEY-cert.pub`.

use std::path::{Path, PathBuf};

use challenge::Identity;
use keymat::PublicFileError;
use safefs::Printable;

/// Why the certificate beside a key cannot be used.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CertificateError {
    #[error(transparent)]
    Read(#[from] PublicFileError),
    #[error("{} is not a certificate for the key beside it", Printable::path(.0))]
    Mismatch(PathBuf),
}

/// Presents the certificate beside `key_path` with `identity`'s signer, if there is such a file.
pub(crate) fn load_beside(
    key_path: &Path,
    identity: &Identity,
) -> Result<Option<Identity>, CertificateError> {
    let path = path_beside(key_path);
    if !safefs::exists(&path) {
        return Ok(None);
    }

    let line = keymat::read_public_key(&path)?;
    if let Some(certificate) = line.credential.certificate()
        && let Some(certified) = identity.certified(certificate.clone())
    {
        return Ok(Some(certified));
    }
    Err(CertificateError::Mismatch(path))
}

/// Where the certificate for the key in `key_path` would be.
pub(crate) fn path_beside(key_path: &Path) -> PathBuf {
    safefs::with_suffix(key_path, "-cert.pub")
}
