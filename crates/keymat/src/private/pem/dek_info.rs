//! The legacy encryption of PEM files, which their `DEK-Info` header describes.

use md5::{Digest, Md5};
use zeroize::Zeroizing;

use super::cipher::{BlockCipher, Cipher};
use super::mode::Mode;
use crate::private::{FormatError, SaveError, random_bytes};
use crate::wire::Malformed;

/// The cipher and IV of an encrypted key.
pub(super) struct DekInfo {
    cipher: Cipher,
    iv: Vec<u8>,
}

impl DekInfo {
    /// Parses the header's value: the cipher's name, a comma, and the IV in hex.
    pub(super) fn parse(value: &[u8]) -> Result<Self, FormatError> {
        let comma = memchr::memchr(b',', value).ok_or(Malformed)?;

        let name = value[..comma].trim_ascii();
        let cipher =
            Cipher::from_name(name).ok_or_else(|| FormatError::unsupported("cipher", name))?;

        let hex = value[comma + 1..].trim_ascii();
        let iv = base16ct::mixed::decode_vec(hex).map_err(|_| Malformed)?;
        if iv.len() != cipher.iv_len() || iv.len() < SALT_LEN {
            return Err(FormatError::Malformed);
        }

        Ok(Self { cipher, iv })
    }

    pub(super) fn decrypt(
        &self,
        ciphertext: &[u8],
        passphrase: &[u8],
    ) -> Result<Zeroizing<Vec<u8>>, Malformed> {
        let key = self.derive_key(passphrase);
        self.cipher.decrypt(&key, &self.iv, ciphertext)
    }

    /// OpenSSL's `EVP_BytesToKey`, with one round of MD5 and the start of the IV as the salt.
    fn derive_key(&self, passphrase: &[u8]) -> Zeroizing<Vec<u8>> {
        let salt = &self.iv[..SALT_LEN];

        // Two digests make the longest key, so the buffer never grows.
        let mut key = Zeroizing::new(Vec::with_capacity(2 * MD5_LEN));
        while key.len() < self.cipher.key_len() {
            let previous_digest = &key[key.len().saturating_sub(MD5_LEN)..];
            let digest = Md5::new_with_prefix(previous_digest)
                .chain_update(passphrase)
                .chain_update(salt)
                .finalize();
            key.extend_from_slice(&digest);
        }

        key.truncate(self.cipher.key_len());
        key
    }
}

/// A key under legacy encryption.
pub(super) struct Encrypted {
    /// The header lines, and the blank line that ends them.
    pub(super) headers: String,
    pub(super) body: Zeroizing<Vec<u8>>,
}

pub(super) fn encrypt(der: &[u8], passphrase: &[u8]) -> Result<Encrypted, SaveError> {
    let dek_info = DekInfo {
        cipher: Cipher::Block(BlockCipher::Aes256, Mode::Cbc),
        iv: random_bytes::<AES_BLOCK_LEN>()?.to_vec(),
    };

    let padding_len = AES_BLOCK_LEN - der.len() % AES_BLOCK_LEN;
    #[expect(clippy::cast_possible_truncation, reason = "it is at most 16")]
    let padding = vec![padding_len as u8; padding_len];

    let mut body = Zeroizing::new([der, &padding].concat());
    ssh_key::Cipher::Aes256Cbc
        .encrypt(&dek_info.derive_key(passphrase), &dek_info.iv, &mut body)
        .map_err(|_| SaveError::Encoding)?;

    let iv = base16ct::upper::encode_string(&dek_info.iv);
    Ok(Encrypted {
        headers: format!("Proc-Type: 4,ENCRYPTED\nDEK-Info: AES-256-CBC,{iv}\n\n"),
        body,
    })
}

const AES_BLOCK_LEN: usize = 16;
const MD5_LEN: usize = 16;
const SALT_LEN: usize = 8;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_iv_is_whole_bytes_of_hex() {
        assert!(DekInfo::parse(b"des-ede3-cbc,0123456789abcDEF").is_ok());

        for value in [
            "DES-EDE3-CBC,0123456789abcd+f",
            "DES-EDE3-CBC,0123456789abcde",
            "DES-EDE3-CBC,0123456789abcd",
            "AES-128-ECB,",
        ] {
            let error = DekInfo::parse(value.as_bytes()).err();
            assert_eq!(error, Some(FormatError::Malformed), "{value}");
        }
    }
}
