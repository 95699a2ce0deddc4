//! Conversions to and from the types of the `ssh-key` crate, by way of the wire form.
//!
//! Either crate refuses some keys that the other reads, so every conversion can fail.

use ssh_key::encoding::Encode;
use zeroize::Zeroizing;

use crate::{Certificate, Credential, KeyError, KeyLine, PublicKey, Signature, VerifyError};

/// Why a value has no counterpart in this crate, or in `ssh-key` or `russh`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConversionError {
    /// This crate does not accept the key or certificate.
    #[error(transparent)]
    Key(#[from] KeyError),
    /// This crate does not accept the signature.
    #[error(transparent)]
    Signature(#[from] VerifyError),
    /// `ssh-key` could not read or write the value.
    #[error("the ssh-key crate cannot represent it: {0}")]
    SshKey(#[from] ssh_key::Error),
    /// The certificate or signature would not keep its bytes, and so might no longer verify.
    #[error("the ssh-key crate would encode it differently")]
    Altered,
    /// This crate does not accept the private key, or it is still encrypted.
    #[cfg(feature = "private")]
    #[error(transparent)]
    Load(#[from] crate::private::LoadError),
    /// The private key could not be encoded.
    #[cfg(feature = "private")]
    #[error(transparent)]
    Save(#[from] crate::private::SaveError),
}

/// Implements `TryFrom` for a reference, and through that for the value.
macro_rules! convert {
    ($(#[$doc:meta])* $value:ident: $source:ty => $target:ty $body:block) => {
        $(#[$doc])*
        impl TryFrom<&$source> for $target {
            type Error = ConversionError;

            fn try_from($value: &$source) -> Result<Self, ConversionError> $body
        }

        $(#[$doc])*
        impl TryFrom<$source> for $target {
            type Error = ConversionError;

            fn try_from($value: $source) -> Result<Self, ConversionError> {
                Self::try_from(&$value)
            }
        }
    };
}
#[cfg(feature = "russh")]
pub(super) use convert;

convert! {
    /// Drops the comment.
    key: ssh_key::PublicKey => PublicKey {
        Ok(Self::from_bytes(&key.to_bytes()?)?)
    }
}

convert! {
    key: PublicKey => ssh_key::PublicKey {
        Ok(Self::from_bytes(key.as_bytes())?)
    }
}

convert! {
    /// Drops the comment.
    key: ssh_key::PublicKey => Credential {
        Ok(Self::from_bytes(&key.to_bytes()?)?)
    }
}

convert! {
    key: ssh_key::PublicKey => KeyLine {
        Ok(Self::new(Credential::try_from(key)?, key.comment().as_bytes()))
    }
}

convert! {
    /// Fails for a certificate.
    line: KeyLine => ssh_key::PublicKey {
        let Credential::Key(key) = &line.credential else {
            return Err(KeyError::UnexpectedCertificate.into());
        };

        let mut key = Self::try_from(key)?;
        key.set_comment(line.comment.as_bytes());
        Ok(key)
    }
}

convert! {
    certificate: ssh_key::Certificate => Certificate {
        Ok(Self::from_bytes(&certificate.to_bytes()?)?)
    }
}

convert! {
    certificate: Certificate => ssh_key::Certificate {
        let converted = Self::from_bytes(certificate.as_bytes())?;
        if converted.to_bytes()? != certificate.as_bytes() {
            return Err(ConversionError::Altered);
        }
        Ok(converted)
    }
}

convert! {
    certificate: ssh_key::Certificate => Credential {
        Certificate::try_from(certificate).map(Self::from)
    }
}

convert! {
    signature: ssh_key::Signature => Signature {
        Ok(Self::from_bytes(&encode_signature(signature)?)?)
    }
}

convert! {
    signature: Signature => ssh_key::Signature {
        let converted = Self::try_from(signature.as_bytes())?;
        if *encode_signature(&converted)? != signature.as_bytes() {
            return Err(ConversionError::Altered);
        }
        Ok(converted)
    }
}

#[cfg(feature = "private")]
convert! {
    /// Fails for a key that is still encrypted.
    key: ssh_key::PrivateKey => crate::PrivateKey {
        let text = key.to_openssh(ssh_key::LineEnding::LF)?;
        Ok(crate::KeyFile::parse(text.as_bytes(), "the private key")?.unlock(None)?)
    }
}

#[cfg(feature = "private")]
convert! {
    key: crate::PrivateKey => ssh_key::PrivateKey {
        Ok(Self::from_openssh(key.to_openssh(None)?)?)
    }
}

fn encode_signature(signature: &ssh_key::Signature) -> ssh_key::Result<Zeroizing<Vec<u8>>> {
    Ok(Zeroizing::new(signature.encode_vec()?))
}
