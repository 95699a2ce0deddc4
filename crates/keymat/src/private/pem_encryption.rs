//! The two ways in which OpenSSL encrypts a private key.
//!
//! Neither is authenticated, so a wrong passphrase cannot be told from a damaged file.

use md5::{Digest, Md5};
use pkcs8::der::{AnyRef, Decode};
use pkcs8::pkcs5::{EncryptionScheme, pbes2};
use pkcs8::{EncryptedPrivateKeyInfoRef, SecretDocument};
use ssh_key::Cipher;
use zeroize::Zeroizing;

use super::FormatError;
use crate::wire::Malformed;

/// An `ENCRYPTED PRIVATE KEY` that uses PBES2 (RFC 8018, section 6.2), at a cost that we accept.
pub(super) struct Pbes2<'a>(EncryptedPrivateKeyInfoRef<'a>);

impl<'a> Pbes2<'a> {
    pub(super) fn parse(der: &'a [u8]) -> Result<Self, FormatError> {
        // Parsing as any DER first tells a damaged file from one with an unknown scheme.
        AnyRef::from_der(der).map_err(|_| Malformed)?;

        if let Ok(info) = EncryptedPrivateKeyInfoRef::from_der(der)
            && let EncryptionScheme::Pbes2(parameters) = &info.encryption_algorithm
        {
            check_cost(&parameters.kdf)?;
            return Ok(Self(info));
        }

        Err(FormatError::Unsupported(
            "an encryption scheme other than PBES2".into(),
        ))
    }

    pub(super) fn decrypt(&self, passphrase: &[u8]) -> Result<SecretDocument, Malformed> {
        self.0.decrypt(passphrase).map_err(|_| Malformed)
    }
}

/// A file sets the cost of its own key derivation, so without limits it could exhaust the machine.
fn check_cost(kdf: &pbes2::Kdf) -> Result<(), FormatError> {
    if let Some(pbkdf2) = kdf.pbkdf2()
        && pbkdf2.iteration_count > MAX_PBKDF2_ITERATIONS
    {
        return Err(FormatError::TooCostly("10,000,000 PBKDF2 iterations"));
    }

    if let Some(scrypt) = kdf.scrypt() {
        // scrypt fills 128 * r * N bytes, p times (RFC 7914).
        let work = 128
            * u128::from(scrypt.block_size)
            * u128::from(scrypt.parallelization)
            * u128::from(scrypt.cost_parameter);
        if work > MAX_SCRYPT_WORK {
            return Err(FormatError::TooCostly("256 MiB of scrypt work"));
        }
    }

    Ok(())
}

/// The legacy encryption of PEM files, as their `DEK-Info` header describes it.
pub(super) struct DekInfo {
    cipher: Cipher,
    iv: Vec<u8>,
}

impl DekInfo {
    /// Parses the header's value: the cipher's name, a comma, and the IV in hex.
    pub(super) fn parse(value: &[u8]) -> Result<Self, FormatError> {
        let comma = memchr::memchr(b',', value).ok_or(Malformed)?;

        let name = &value[..comma];
        let cipher = match &*name.to_ascii_uppercase() {
            b"DES-EDE3-CBC" => Cipher::TdesCbc,
            b"AES-128-CBC" => Cipher::Aes128Cbc,
            b"AES-192-CBC" => Cipher::Aes192Cbc,
            b"AES-256-CBC" => Cipher::Aes256Cbc,
            _ => return Err(FormatError::unsupported("cipher", name)),
        };

        let iv = decode_hex(value[comma + 1..].trim_ascii())?;
        if iv.len() != cipher.block_size() {
            return Err(FormatError::Malformed);
        }

        Ok(Self { cipher, iv })
    }

    pub(super) fn decrypt(
        &self,
        ciphertext: &[u8],
        passphrase: &[u8],
    ) -> Result<Zeroizing<Vec<u8>>, Malformed> {
        let key = self.derive_key(passphrase)?;
        let mut plaintext = Zeroizing::new(ciphertext.to_vec());
        self.cipher
            .decrypt(&key, &self.iv, &mut plaintext, None)
            .map_err(|_| Malformed)?;

        // The last byte gives the length of the padding.
        let padding_len = usize::from(*plaintext.last().ok_or(Malformed)?);
        let length = plaintext.len().checked_sub(padding_len).ok_or(Malformed)?;
        plaintext.truncate(length);

        Ok(plaintext)
    }

    /// OpenSSL's `EVP_BytesToKey`, with one round of MD5 and the start of the IV as the salt.
    fn derive_key(&self, passphrase: &[u8]) -> Result<Zeroizing<Vec<u8>>, Malformed> {
        let (key_len, _) = self.cipher.key_and_iv_size().ok_or(Malformed)?;
        let salt = &self.iv[..SALT_LEN];

        // Two digests make the longest key, so the buffer never grows.
        let mut key = Zeroizing::new(Vec::with_capacity(2 * MD5_LEN));
        while key.len() < key_len {
            let previous_digest = &key[key.len().saturating_sub(MD5_LEN)..];
            let digest = Md5::new_with_prefix(previous_digest)
                .chain_update(passphrase)
                .chain_update(salt)
                .finalize();
            key.extend_from_slice(&digest);
        }

        key.truncate(key_len);
        Ok(key)
    }
}

fn decode_hex(hex: &[u8]) -> Result<Vec<u8>, Malformed> {
    let mut bytes = Vec::new();
    for pair in hex.chunks(2) {
        let pair = str::from_utf8(pair).map_err(|_| Malformed)?;
        bytes.push(u8::from_str_radix(pair, 16).map_err(|_| Malformed)?);
    }

    Ok(bytes)
}

const MAX_PBKDF2_ITERATIONS: u32 = 10_000_000;
const MAX_SCRYPT_WORK: u128 = 256 * 1024 * 1024;

const MD5_LEN: usize = 16;
const SALT_LEN: usize = 8;
