//! The keys that OpenSSL writes: PKCS#1, SEC1 and PKCS#8, encrypted or not.

use memchr::memmem;
use pkcs8::der::{AnyRef, Decode};
use pkcs8::{ObjectIdentifier, PrivateKeyInfoRef};
use rsa::pkcs1::DecodeRsaPrivateKey;
use ssh_key::private::{EcdsaKeypair, KeypairData, RsaKeypair};
use zeroize::Zeroizing;

use super::armor::Armored;
use super::pem_encryption::{DekInfo, Pbes2};
use super::{FormatError, PrivateKey};
use crate::wire::Malformed;
use crate::{Comment, KeyError};

/// A key in one of OpenSSL's formats, which has not been decrypted or decoded yet.
pub(super) struct Document {
    syntax: Syntax,
    encryption: Encryption,
    body: Zeroizing<Vec<u8>>,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum Syntax {
    /// An RSA key (RFC 8017).
    Pkcs1,
    /// An ECDSA key (RFC 5915).
    Sec1,
    /// A key of any type, with its algorithm named inside (RFC 5958).
    Pkcs8,
}

enum Encryption {
    None,
    /// The parameters are in the body.
    Pbes2,
    Legacy(DekInfo),
}

impl Document {
    pub(super) fn parse(armored: Armored<'_>) -> Result<Self, FormatError> {
        let syntax = match armored.kind {
            b"RSA" => Syntax::Pkcs1,
            b"EC" => Syntax::Sec1,
            b"" | b"ENCRYPTED" => Syntax::Pkcs8,
            other => return Err(FormatError::unsupported("PEM label", other)),
        };

        let encryption = match armored.dek_info {
            Some(header) => Encryption::Legacy(DekInfo::parse(header)?),
            None if armored.kind == b"ENCRYPTED" => {
                // Refuse a scheme that we cannot use before anyone is asked for a passphrase.
                Pbes2::parse(&armored.body)?;
                Encryption::Pbes2
            }
            None => Encryption::None,
        };

        Ok(Self {
            syntax,
            encryption,
            body: armored.body,
        })
    }

    pub(super) fn is_encrypted(&self) -> bool {
        !matches!(self.encryption, Encryption::None)
    }

    pub(super) fn open(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        match self.decrypt_and_decode(passphrase) {
            // A wrong passphrase shows only as garbage.
            Err(FormatError::Malformed) if self.is_encrypted() => Err(FormatError::WrongPassphrase),
            result => result,
        }
    }

    fn decrypt_and_decode(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        match &self.encryption {
            Encryption::None => decode(self.syntax, &self.body),
            Encryption::Pbes2 => {
                let der = Pbes2::parse(&self.body)?.decrypt(passphrase)?;
                decode(self.syntax, der.as_bytes())
            }
            Encryption::Legacy(dek_info) => {
                let der = dek_info.decrypt(&self.body, passphrase)?;
                decode(self.syntax, &der)
            }
        }
    }
}

fn decode(syntax: Syntax, der: &[u8]) -> Result<PrivateKey, FormatError> {
    if der.len() > MAX_DER_LEN {
        return Err(FormatError::Malformed);
    }

    let keypair = match syntax {
        Syntax::Pkcs1 => decode_pkcs1(der)?,
        // Despite its name, `decode_pkcs8` reads SEC1 too.
        Syntax::Sec1 | Syntax::Pkcs8 => match russh::keys::pkcs8::decode_pkcs8(der, None) {
            Ok(key) => key.key_data().clone(),
            Err(_) => return Err(diagnose(syntax, der)),
        },
    };

    if syntax == Syntax::Sec1
        && let KeypairData::Ecdsa(pair) = &keypair
    {
        check_explicit_curve(pair, der)?;
    }

    PrivateKey::new(keypair, Comment::default())
}

fn decode_pkcs1(der: &[u8]) -> Result<KeypairData, Malformed> {
    let key = rsa::PrivateKey::from_pkcs1_der(der).map_err(|_| Malformed)?;
    let pair = RsaKeypair::try_from(key).map_err(|_| Malformed)?;
    Ok(pair.into())
}

/// Checks that a key which spells out its curve's parameters was decoded on the right curve.
///
/// The decoder guesses such a curve from the key's size, so secp256k1 would pass for P-256. If
/// the guess was right, the public point that it derived is also in the file.
fn check_explicit_curve(pair: &EcdsaKeypair, der: &[u8]) -> Result<(), FormatError> {
    let has_explicit_parameters = contains(der, PRIME_FIELD.as_bytes());
    if !has_explicit_parameters {
        return Ok(());
    }

    // A point is a tag byte, x and y. The file may hold it compressed, without y.
    let point = pair.public_key_bytes();
    let x = &point[1..=point.len() / 2];
    if !contains(der, x) {
        return Err(unsupported_curve());
    }

    Ok(())
}

/// Says why a key could not be decoded: it is of a kind that we do not support, or is damaged.
fn diagnose(syntax: Syntax, der: &[u8]) -> FormatError {
    // SEC1 and damaged PKCS#8 name no algorithm.
    let algorithm = PrivateKeyInfoRef::from_der(der)
        .ok()
        .map(|info| info.algorithm.oid);

    let is_ecdsa = syntax == Syntax::Sec1 || algorithm == Some(EC);
    let is_well_formed = AnyRef::from_der(der).is_ok();
    let names_known_curve = CURVES.iter().any(|oid| contains(der, oid.as_bytes()));
    if is_ecdsa && is_well_formed && !names_known_curve {
        return unsupported_curve();
    }

    match algorithm {
        Some(DSA) => KeyError::Dsa.into(),
        Some(EC | ED25519 | RSA) | None => FormatError::Malformed,
        Some(oid) => FormatError::unsupported("algorithm", oid.to_string().as_bytes()),
    }
}

fn unsupported_curve() -> FormatError {
    FormatError::Unsupported("a curve not named as P-256, P-384 or P-521".into())
}

fn contains(der: &[u8], bytes: &[u8]) -> bool {
    memmem::find(der, bytes).is_some()
}

/// A 16384-bit RSA key takes under 10 KiB. The limit keeps the arithmetic on a bogus key short.
const MAX_DER_LEN: usize = 12 * 1024;

// The algorithms that PKCS#8 can name.
const DSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10040.4.1");
const EC: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");

/// The type of field, which a key names only if it spells out its curve's parameters.
const PRIME_FIELD: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.1.1");
/// P-256, P-384 and P-521.
const CURVES: [ObjectIdentifier; 3] = [
    ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7"),
    ObjectIdentifier::new_unwrap("1.3.132.0.34"),
    ObjectIdentifier::new_unwrap("1.3.132.0.35"),
];
