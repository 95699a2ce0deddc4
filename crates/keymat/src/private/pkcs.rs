//! The keys that OpenSSL writes: PKCS#1, SEC1 and PKCS#8, encrypted or not.

use md5::{Digest, Md5};
use memchr::memmem;
use pkcs8::der::Decode;
use pkcs8::pkcs5::EncryptionScheme;
use pkcs8::{EncryptedPrivateKeyInfoRef, ObjectIdentifier, PrivateKeyInfoRef};
use rsa::pkcs1::DecodeRsaPrivateKey;
use ssh_key::Cipher;
use ssh_key::private::{KeypairData, RsaKeypair};
use zeroize::Zeroizing;

use super::armor::Armored;
use super::{FormatError, PrivateKey};
use crate::wire::Malformed;
use crate::{Comment, KeyError};

pub(super) struct Document {
    syntax: Syntax,
    encryption: Encryption,
    body: Zeroizing<Vec<u8>>,
}

#[derive(Clone, Copy)]
enum Syntax {
    Pkcs1,
    Sec1,
    Pkcs8,
}

enum Encryption {
    None,
    Pbes2,
    /// A `DEK-Info` header.
    Legacy {
        cipher: Cipher,
        iv: Vec<u8>,
    },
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
            Some(header) => read_dek_info(header)?,
            None if armored.kind == b"ENCRYPTED" => {
                read_pbes2(&armored.body).map(|_| Encryption::Pbes2)?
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
        let decoded = match &self.encryption {
            Encryption::None => return decode(self.syntax, &self.body),
            Encryption::Pbes2 => match read_pbes2(&self.body)?.decrypt(passphrase) {
                Ok(der) => decode(self.syntax, der.as_bytes()),
                Err(_) => Err(FormatError::Malformed),
            },
            Encryption::Legacy { cipher, iv } => {
                decrypt_legacy(*cipher, iv, passphrase, &self.body)
                    .and_then(|der| decode(self.syntax, &der))
            }
        };
        // Neither scheme is authenticated, so a wrong passphrase shows only as garbage.
        decoded.map_err(|error| match error {
            FormatError::Malformed => FormatError::WrongPassphrase,
            other => other,
        })
    }
}

fn decode(syntax: Syntax, der: &[u8]) -> Result<PrivateKey, FormatError> {
    if der.len() > MAX_DER {
        return Err(FormatError::Malformed);
    }
    let data = match syntax {
        Syntax::Pkcs1 => {
            let key = rsa::PrivateKey::from_pkcs1_der(der).map_err(|_| Malformed)?;
            RsaKeypair::try_from(key).map_err(|_| Malformed)?.into()
        }
        Syntax::Sec1 | Syntax::Pkcs8 => match russh::keys::pkcs8::decode_pkcs8(der, None) {
            Ok(key) => key.key_data().clone(),
            Err(_) => return Err(explain(syntax, der)),
        },
    };
    // Explicit parameters are told apart by size alone, so secp256k1 would pass for P-256.
    // The public point in the file shows whether the guess was right.
    if let (Syntax::Sec1, KeypairData::Ecdsa(pair)) = (syntax, &data) {
        let point = pair.public_key_bytes();
        let explicit = memmem::find(der, PRIME_FIELD.as_bytes()).is_some();
        if explicit && memmem::find(der, &point[1..=point.len() / 2]).is_none() {
            return Err(other_curve());
        }
    }
    PrivateKey::new(data, Comment::default())
}

/// Tells a well-formed key of a foreign kind from a damaged one.
fn explain(syntax: Syntax, der: &[u8]) -> FormatError {
    let known_curve = CURVES
        .iter()
        .any(|oid| memmem::find(der, oid.as_bytes()).is_some());
    let well_formed = pkcs8::der::AnyRef::from_der(der).is_ok();
    match (
        syntax,
        PrivateKeyInfoRef::from_der(der).map(|info| info.algorithm.oid),
    ) {
        (Syntax::Sec1, _) | (_, Ok(EC)) if well_formed && !known_curve => other_curve(),
        (_, Ok(DSA)) => KeyError::Dsa.into(),
        (_, Ok(EC | ED25519 | RSA) | Err(_)) => FormatError::Malformed,
        (_, Ok(oid)) => FormatError::unsupported("algorithm", oid.to_string().as_bytes()),
    }
}

fn other_curve() -> FormatError {
    FormatError::Unsupported("a curve not named as P-256, P-384 or P-521".into())
}

fn read_pbes2(der: &[u8]) -> Result<EncryptedPrivateKeyInfoRef<'_>, FormatError> {
    let unsupported = || FormatError::Unsupported("an encryption scheme other than PBES2".into());
    pkcs8::der::AnyRef::from_der(der).map_err(|_| Malformed)?;
    let info = EncryptedPrivateKeyInfoRef::from_der(der).map_err(|_| unsupported())?;
    let EncryptionScheme::Pbes2(scheme) = &info.encryption_algorithm else {
        return Err(unsupported());
    };
    if scheme
        .kdf
        .pbkdf2()
        .is_some_and(|kdf| kdf.iteration_count > 10_000_000)
    {
        return Err(FormatError::TooCostly("10,000,000 PBKDF2 iterations"));
    }
    if let Some(kdf) = scheme.kdf.scrypt() {
        let blocks = u128::from(kdf.block_size) * u128::from(kdf.parallelization);
        if 128 * blocks * u128::from(kdf.cost_parameter) > 256 << 20 {
            return Err(FormatError::TooCostly("256 MiB of scrypt work"));
        }
    }
    Ok(info)
}

fn read_dek_info(header: &[u8]) -> Result<Encryption, FormatError> {
    let (name, hex) = header.split_at(memchr::memchr(b',', header).ok_or(Malformed)?);
    let cipher = match &*name.to_ascii_uppercase() {
        b"DES-EDE3-CBC" => Cipher::TdesCbc,
        b"AES-128-CBC" => Cipher::Aes128Cbc,
        b"AES-192-CBC" => Cipher::Aes192Cbc,
        b"AES-256-CBC" => Cipher::Aes256Cbc,
        _ => return Err(FormatError::unsupported("cipher", name)),
    };
    let byte = |pair| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    let iv: Option<Vec<u8>> = hex[1..].trim_ascii().chunks(2).map(byte).collect();
    let iv = iv
        .filter(|iv| iv.len() == cipher.block_size())
        .ok_or(Malformed)?;
    Ok(Encryption::Legacy { cipher, iv })
}

/// The key comes from OpenSSL's `EVP_BytesToKey` with MD5, salted by the start of the IV.
fn decrypt_legacy(
    cipher: Cipher,
    iv: &[u8],
    passphrase: &[u8],
    sealed: &[u8],
) -> Result<Zeroizing<Vec<u8>>, FormatError> {
    let (size, _) = cipher.key_and_iv_size().ok_or(Malformed)?;
    let mut key = Zeroizing::new(Vec::with_capacity(32));
    while key.len() < size {
        let previous = &key[key.len().saturating_sub(16)..];
        let hash = Md5::new_with_prefix(previous)
            .chain_update(passphrase)
            .chain_update(&iv[..8]);
        key.extend_from_slice(&hash.finalize());
    }
    let mut plain = Zeroizing::new(sealed.to_vec());
    cipher
        .decrypt(&key[..size], iv, &mut plain, None)
        .map_err(|_| Malformed)?;
    let padding = plain.last().copied().ok_or(Malformed)?;
    let length = plain.len().checked_sub(padding.into()).ok_or(Malformed)?;
    plain.truncate(length);
    Ok(plain)
}

/// A 16384-bit RSA key takes under 10 KiB. The bound keeps the arithmetic on junk short.
const MAX_DER: usize = 12 << 10;

const DSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10040.4.1");
const EC: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const PRIME_FIELD: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.1.1");
const CURVES: [ObjectIdentifier; 3] = [
    ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7"),
    ObjectIdentifier::new_unwrap("1.3.132.0.34"),
    ObjectIdentifier::new_unwrap("1.3.132.0.35"),
];
