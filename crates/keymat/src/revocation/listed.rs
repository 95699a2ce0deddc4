//! Which keys a list of either form may name, without OpenSSH refusing the whole list.

use crate::wire::{Malformed, Reader};
use crate::{Credential, KeyError, PublicKey};

/// The key that a listed key or certificate stands for.
pub(super) fn listed_key(credential: Credential) -> Result<PublicKey, KeyError> {
    match credential {
        Credential::Key(key) => Ok(key),
        // OpenSSH checks a certificate's signature as it reads it.
        Credential::Certificate(certificate) if certificate.is_damaged() => {
            Err(KeyError::Malformed)
        }
        Credential::Certificate(certificate) => Ok(certificate.key().clone()),
    }
}

/// Whether `blob` is a DSA key, as OpenSSH reads before 10.0, or has a type of a later release.
///
/// Such a key can never log in here, so a list that names it has nothing to revoke.
pub(super) fn is_foreign_key(blob: &[u8]) -> bool {
    read_foreign_key(Reader::new(blob)).is_ok()
}

fn read_foreign_key(mut reader: Reader<'_>) -> Result<(), Malformed> {
    match reader.string()? {
        b"ssh-dss" => {
            for _number in ["p", "q", "g", "y"] {
                reader.mpint()?;
            }
            reader.finish()
        }
        b"ssh-dss-cert-v01@openssh.com" => Ok(()),
        // The key and its certificate have each had more than one suffix.
        name if name.starts_with(b"ssh-mldsa44-ed25519") => Ok(()),
        _ => Err(Malformed),
    }
}
