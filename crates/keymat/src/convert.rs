//! Writes keys in the formats that other programs want, and reads public keys from them.
//!
//! ```
//! use keymat::convert::KeyFormat;
//! use keymat::{KeySpec, PrivateKey};
//!
//! let key = PrivateKey::generate(KeySpec::Ed25519)?;
//!
//! let private = key.export(KeyFormat::Pkcs8, None)?;
//! assert!(private.starts_with(b"-----BEGIN PRIVATE KEY-----\n"));
//!
//! let public = key.public_line().export(KeyFormat::Rfc4716)?;
//! assert!(public.starts_with(b"---- BEGIN SSH2 PUBLIC KEY ----\n"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::fmt;
use std::path::Path;

use safefs::Location;
use zeroize::Zeroizing;

use crate::private::{SaveError, pem};
use crate::public_file::is_private_key;
use crate::{Algorithm, Comment, KeyError, KeyLine, KeyType, Passphrase, PrivateKey};
use crate::{PublicFileError, rfc4716};

/// A format in which a key can be written. The names are those of `ssh-keygen -m`.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum KeyFormat {
    /// OpenSSH's own, which holds every type of key, and its comment.
    #[default]
    OpenSsh,
    /// `BEGIN PRIVATE KEY` or `BEGIN PUBLIC KEY`, for all but security keys. It has no comment.
    Pkcs8,
    /// OpenSSL's older forms, such as `BEGIN RSA PRIVATE KEY`. It holds no Ed25519 private key.
    ///
    /// It has no comment, and its passphrase goes through just one round of MD5.
    Pem,
    /// `BEGIN SSH2 PUBLIC KEY`, for public keys and certificates only.
    Rfc4716,
}

impl fmt::Display for KeyFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OpenSsh => "OpenSSH",
            Self::Pkcs8 => "PKCS#8",
            Self::Pem => "PEM",
            Self::Rfc4716 => "RFC 4716",
        })
    }
}

/// Why a key was not written in a format.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ExportError {
    /// The format has no way to write this type of key.
    #[error("the {format} format cannot hold a key of the type {key_type}")]
    Unfit {
        /// The format that was asked for.
        format: KeyFormat,
        /// The type of the key.
        key_type: KeyType,
    },
    /// The format is for public keys, and the key is private.
    #[error("the {0} format holds only public keys")]
    PublicOnly(KeyFormat),
    /// The RSA key has more than two primes, and only two were kept when it was loaded.
    #[error("an RSA key with more than two primes can be written only in the OpenSSH format")]
    MultiPrime,
    /// The comment is too long for the format.
    #[error("the RFC 4716 format cannot hold a comment of more than 1022 bytes")]
    LongComment,
    /// The key could not be encrypted.
    #[error(transparent)]
    Save(#[from] SaveError),
}

impl ExportError {
    pub(crate) fn unfit(format: KeyFormat, algorithm: Algorithm) -> Self {
        Self::Unfit {
            format,
            key_type: KeyType::Plain(algorithm),
        }
    }
}

impl PrivateKey {
    /// The text of a key file in `format`. An empty passphrase counts as none.
    pub fn export(
        &self,
        format: KeyFormat,
        passphrase: Option<&Passphrase>,
    ) -> Result<Zeroizing<Vec<u8>>, ExportError> {
        let secret = passphrase
            .map(Passphrase::expose)
            .filter(|secret| !secret.is_empty());

        match format {
            KeyFormat::OpenSsh => Ok(self.to_openssh(passphrase)?),
            KeyFormat::Pkcs8 => pem::encode::pkcs8(self, secret),
            KeyFormat::Pem => pem::encode::traditional(self, secret),
            KeyFormat::Rfc4716 => Err(ExportError::PublicOnly(format)),
        }
    }
}

impl KeyLine {
    /// The text of a public key file in `format`.
    pub fn export(&self, format: KeyFormat) -> Result<Vec<u8>, ExportError> {
        let key = self.credential.key();
        let is_plain = self.credential.certificate().is_none();

        let text = match format {
            KeyFormat::OpenSsh => Some(safefs::with_line(b"", &self.to_bytes())),
            KeyFormat::Rfc4716 => Some(rfc4716::encode(self)?),
            KeyFormat::Pkcs8 if is_plain => pem::public::encode_spki(key),
            KeyFormat::Pem if is_plain => pem::public::encode_traditional(key),
            KeyFormat::Pkcs8 | KeyFormat::Pem => None,
        };

        text.ok_or(ExportError::Unfit {
            format,
            key_type: self.credential.key_type(),
        })
    }
}

/// Reads the one public key or certificate in `text`, which may be in any [`KeyFormat`].
///
/// Errors call the text `name`.
pub fn parse_public(text: &[u8], name: impl AsRef<Path>) -> Result<KeyLine, PublicFileError> {
    let path = name.as_ref();
    if is_private_key(text) {
        return Err(PublicFileError::Private(path.to_owned()));
    }

    let mut keys = Vec::new();
    let mut lines = safefs::lines(text);
    while let Some(line) = lines.next() {
        let content = line.content.trim_ascii();

        let key = if content == rfc4716::BEGIN {
            rfc4716::parse(line.content, lines.by_ref().map(|line| line.content))
        } else if content.starts_with(b"-----BEGIN ") {
            parse_pem(content, lines.by_ref().map(|line| line.content))
        } else if safefs::is_blank_or_comment(content) {
            continue;
        } else {
            KeyLine::parse(content)
        };

        keys.push(key.map_err(|error| PublicFileError::Key {
            location: Location::new(path, line.number),
            error,
        })?);
    }

    match <[KeyLine; 1]>::try_from(keys) {
        Ok([key]) => Ok(key),
        Err(keys) => Err(PublicFileError::Count {
            path: path.to_owned(),
            count: keys.len(),
        }),
    }
}

/// Reads the block that starts with the line `begin`, through its `END` line.
fn parse_pem<'a>(begin: &[u8], rest: impl Iterator<Item = &'a [u8]>) -> Result<KeyLine, KeyError> {
    let mut lines = vec![begin];
    for line in rest {
        lines.push(line);
        if line.trim_ascii_start().starts_with(b"-----END ") {
            break;
        }
    }

    let key = pem::public::decode(&lines.join(&b'\n'))?;
    Ok(KeyLine::new(key, Comment::default()))
}
