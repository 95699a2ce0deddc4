//! The keys that OpenSSL writes: PKCS#1, SEC1 and PKCS#8, encrypted or not.

mod algorithm;
mod ber;
mod cipher;
mod decode;
mod dek_info;
pub(crate) mod encode;
mod mode;
mod pbes2;
pub(crate) mod public;

use zeroize::Zeroizing;

use self::decode::decode;
use self::dek_info::DekInfo;
use self::pbes2::Pbes2;
use super::armor::Armored;
use super::{FormatError, PrivateKey};
use crate::Comment;

/// A key in one of OpenSSL's formats, which has not been decrypted or decoded yet.
pub(super) struct Document {
    body: Body,
}

enum Body {
    Plain(Zeroizing<Vec<u8>>),
    Pbes2(Pbes2),
    Legacy(DekInfo, Zeroizing<Vec<u8>>),
}

impl Document {
    /// A scheme that we cannot use is refused here, before anyone is asked for a passphrase.
    pub(super) fn parse(armored: Armored<'_>) -> Result<Self, FormatError> {
        if !matches!(armored.kind, b"" | b"ENCRYPTED" | b"RSA" | b"EC" | b"ANY") {
            return Err(FormatError::unsupported("PEM label", armored.kind));
        }

        let body = match armored.dek_info {
            Some(header) => Body::Legacy(DekInfo::parse(header)?, armored.body),
            None if armored.kind == b"ENCRYPTED" => Body::Pbes2(Pbes2::parse(&armored.body)?),
            None => Body::Plain(armored.body),
        };

        Ok(Self { body })
    }

    pub(super) fn is_encrypted(&self) -> bool {
        !matches!(self.body, Body::Plain(_))
    }

    pub(super) fn open(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        match self.decrypt_and_decode(passphrase) {
            // A wrong passphrase shows only as garbage.
            Err(FormatError::Malformed) if self.is_encrypted() => Err(FormatError::WrongPassphrase),
            result => result,
        }
    }

    fn decrypt_and_decode(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        let keypair = match &self.body {
            Body::Plain(der) => decode(der)?,
            Body::Pbes2(pbes2) => decode(&pbes2.decrypt(passphrase)?)?,
            Body::Legacy(dek_info, body) => decode(&dek_info.decrypt(body, passphrase)?)?,
        };

        let mut key = PrivateKey::new(keypair, Comment::default())?;
        if let Body::Pbes2(pbes2) = &self.body {
            key.protection = pbes2.protection();
        }
        Ok(key)
    }
}

/// RFC 7468, section 2.
const LINE_WIDTH: usize = 64;
