//! Private keys as the databases hold them: as text in OpenSSH's format, with no passphrase.

use keymat::{KeyFile, KeySpec, PrivateKey};
use zeroize::Zeroizing;

use crate::Error;
use crate::error::DatabaseError;

/// Generates a key, and returns the text to store.
pub(crate) fn generate() -> Result<Zeroizing<String>, Error> {
    let key = PrivateKey::generate(KeySpec::Ed25519).map_err(Error::GenerateKey)?;
    let text = key.to_openssh(None).map_err(Error::SaveKey)?;
    Ok(Zeroizing::new(String::from_utf8_lossy(&text).into_owned()))
}

/// Parses a stored key. An error calls it `name`.
pub(crate) fn parse(text: &str, name: &str) -> Result<PrivateKey, Error> {
    KeyFile::parse(text.as_bytes(), name)
        .and_then(|file| file.unlock(None))
        .map_err(|error| Error::database(DatabaseError::DamagedKey(error)))
}
