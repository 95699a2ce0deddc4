//! The ciphers with which OpenSSL encrypts keys, by name and by object identifier.

use aes::cipher::{BlockCipherDecrypt, KeyInit};
use aes_kw::{AesKw, AesKwp};
use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher, StreamCipherSeek};
use pkcs8::ObjectIdentifier;
use zeroize::Zeroizing;

use super::mode::Mode;
use crate::wire::Malformed;

/// A cipher, with its key size and mode.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Cipher {
    Block(BlockCipher, Mode),
    /// AES key wrap (RFC 3394), with a key of this many bytes.
    AesWrap(usize),
    /// AES key wrap with padding (RFC 5649), with a key of this many bytes.
    AesWrapPad(usize),
    /// AES-GCM with the tag after the ciphertext, as RustCrypto's `pkcs8` writes it.
    AesGcm(ssh_key::Cipher),
    ChaCha20,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum BlockCipher {
    Aes128,
    Aes192,
    Aes256,
    Aria128,
    Aria192,
    Aria256,
    Camellia128,
    Camellia192,
    Camellia256,
    Des,
    DesEde2,
    DesEde3,
    Sm4,
}

impl Cipher {
    /// Looks up a name such as `AES-128-CBC`, in either case.
    pub(super) fn from_name(name: &[u8]) -> Option<Self> {
        let name = str::from_utf8(name).ok()?.to_ascii_uppercase();
        if name == "CHACHA20" {
            return Some(Self::ChaCha20);
        }

        let (cipher, mode) = name.rsplit_once('-')?;
        let cipher = match cipher {
            "AES-128" => BlockCipher::Aes128,
            "AES-192" => BlockCipher::Aes192,
            "AES-256" => BlockCipher::Aes256,
            "ARIA-128" => BlockCipher::Aria128,
            "ARIA-192" => BlockCipher::Aria192,
            "ARIA-256" => BlockCipher::Aria256,
            "CAMELLIA-128" => BlockCipher::Camellia128,
            "CAMELLIA-192" => BlockCipher::Camellia192,
            "CAMELLIA-256" => BlockCipher::Camellia256,
            "DES" => BlockCipher::Des,
            "DES-EDE" => BlockCipher::DesEde2,
            "DES-EDE3" => BlockCipher::DesEde3,
            "SM4" => BlockCipher::Sm4,
            _ => return None,
        };
        let mode = match mode {
            "ECB" => Mode::Ecb,
            "CBC" => Mode::Cbc,
            "CFB" => Mode::Cfb,
            "CFB1" => Mode::Cfb1,
            "CFB8" => Mode::Cfb8,
            "OFB" => Mode::Ofb,
            "CTR" if !cipher.is_des() => Mode::Ctr,
            _ => return None,
        };
        Some(Self::Block(cipher, mode))
    }

    /// Looks up an identifier, as `openssl list -cipher-algorithms` shows them.
    pub(super) fn from_oid(oid: ObjectIdentifier) -> Option<Self> {
        use BlockCipher::*;
        use Mode::*;

        let oid = oid.to_string();
        let (family, number) = oid.rsplit_once('.')?;
        let number: u32 = number.parse().ok()?;

        // Within a family, each key size has a run of numbers with the modes in the same order.
        let (cipher, mode) = match (family, number) {
            (AES, 5) => return Some(Self::AesWrap(16)),
            (AES, 25) => return Some(Self::AesWrap(24)),
            (AES, 45) => return Some(Self::AesWrap(32)),
            (AES, 8) => return Some(Self::AesWrapPad(16)),
            (AES, 28) => return Some(Self::AesWrapPad(24)),
            (AES, 48) => return Some(Self::AesWrapPad(32)),
            (AES, 6) => return Some(Self::AesGcm(ssh_key::Cipher::Aes128Gcm)),
            (AES, 46) => return Some(Self::AesGcm(ssh_key::Cipher::Aes256Gcm)),
            (AES, 1..=4) => (Aes128, [Ecb, Cbc, Ofb, Cfb][number as usize - 1]),
            (AES, 21..=24) => (Aes192, [Ecb, Cbc, Ofb, Cfb][number as usize - 21]),
            (AES, 41..=44) => (Aes256, [Ecb, Cbc, Ofb, Cfb][number as usize - 41]),

            (ARIA, 1..=5) => (Aria128, [Ecb, Cbc, Cfb, Ofb, Ctr][number as usize - 1]),
            (ARIA, 6..=10) => (Aria192, [Ecb, Cbc, Cfb, Ofb, Ctr][number as usize - 6]),
            (ARIA, 11..=15) => (Aria256, [Ecb, Cbc, Cfb, Ofb, Ctr][number as usize - 11]),

            (CAMELLIA_CBC, 2) => (Camellia128, Cbc),
            (CAMELLIA_CBC, 3) => (Camellia192, Cbc),
            (CAMELLIA_CBC, 4) => (Camellia256, Cbc),
            (CAMELLIA, ..20) => (Camellia128, camellia_mode(number)?),
            (CAMELLIA, 20..40) => (Camellia192, camellia_mode(number - 20)?),
            (CAMELLIA, 40..) => (Camellia256, camellia_mode(number - 40)?),

            (SM4, 1..=4) => (Sm4, [Ecb, Cbc, Ofb, Cfb][number as usize - 1]),
            (SM4, 7) => (Sm4, Ctr),

            ("1.3.14.3.2", 7) => (Des, Cbc),
            ("1.3.14.3.2", 17) => (DesEde2, Ecb),
            ("1.2.840.113549.3", 7) => (DesEde3, Cbc),
            _ => return None,
        };
        Some(Self::Block(cipher, mode))
    }

    pub(super) fn key_len(self) -> usize {
        use BlockCipher::*;

        match self {
            Self::Block(Des, _) => 8,
            Self::Block(Aes128 | Aria128 | Camellia128 | DesEde2 | Sm4, _) => 16,
            Self::Block(Aes192 | Aria192 | Camellia192 | DesEde3, _) => 24,
            Self::Block(Aes256 | Aria256 | Camellia256, _) | Self::ChaCha20 => 32,
            Self::AesWrap(key_len) | Self::AesWrapPad(key_len) => key_len,
            Self::AesGcm(ssh_key::Cipher::Aes128Gcm) => 16,
            Self::AesGcm(_) => 32,
        }
    }

    pub(super) fn iv_len(self) -> usize {
        match self {
            Self::Block(_, Mode::Ecb) | Self::AesWrap(_) | Self::AesWrapPad(_) => 0,
            Self::Block(cipher, _) if cipher.is_des() => 8,
            Self::Block(..) | Self::ChaCha20 => 16,
            Self::AesGcm(_) => 12,
        }
    }

    /// Most of the ciphers are not authenticated, so a wrong key may give garbage and no error.
    pub(super) fn decrypt(self, key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Decrypted {
        if iv.len() != self.iv_len() {
            return Err(Malformed);
        }

        match self {
            Self::Block(cipher, mode) => cipher.decrypt(mode, key, iv, ciphertext),
            Self::AesWrap(16) => unwrap::<aes::Aes128>(key, ciphertext),
            Self::AesWrap(24) => unwrap::<aes::Aes192>(key, ciphertext),
            Self::AesWrap(_) => unwrap::<aes::Aes256>(key, ciphertext),
            Self::AesWrapPad(16) => unwrap_padded::<aes::Aes128>(key, ciphertext),
            Self::AesWrapPad(24) => unwrap_padded::<aes::Aes192>(key, ciphertext),
            Self::AesWrapPad(_) => unwrap_padded::<aes::Aes256>(key, ciphertext),
            Self::AesGcm(cipher) => decrypt_gcm(cipher, key, iv, ciphertext),
            Self::ChaCha20 => decrypt_chacha20(key, iv, ciphertext),
        }
    }
}

type Decrypted = Result<Zeroizing<Vec<u8>>, Malformed>;

fn camellia_mode(number: u32) -> Option<Mode> {
    match number {
        1 => Some(Mode::Ecb),
        3 => Some(Mode::Ofb),
        4 => Some(Mode::Cfb),
        9 => Some(Mode::Ctr),
        _ => None,
    }
}

impl BlockCipher {
    fn decrypt(self, mode: Mode, key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Decrypted {
        let decrypt = match self {
            Self::Aes128 => Mode::decrypt_128::<aes::Aes128>,
            Self::Aes192 => Mode::decrypt_128::<aes::Aes192>,
            Self::Aes256 => Mode::decrypt_128::<aes::Aes256>,
            Self::Aria128 => Mode::decrypt_128::<aria::Aria128>,
            Self::Aria192 => Mode::decrypt_128::<aria::Aria192>,
            Self::Aria256 => Mode::decrypt_128::<aria::Aria256>,
            Self::Camellia128 => Mode::decrypt_128::<camellia::Camellia128>,
            Self::Camellia192 => Mode::decrypt_128::<camellia::Camellia192>,
            Self::Camellia256 => Mode::decrypt_128::<camellia::Camellia256>,
            Self::Sm4 => Mode::decrypt_128::<sm4::Sm4>,
            Self::Des => Mode::decrypt::<des::Des>,
            Self::DesEde2 => Mode::decrypt::<des::TdesEde2>,
            Self::DesEde3 => Mode::decrypt::<des::TdesEde3>,
        };

        let mut text = Zeroizing::new(ciphertext.to_vec());
        decrypt(mode, key, iv, &mut text)?;
        Ok(text)
    }

    fn is_des(self) -> bool {
        matches!(self, Self::Des | Self::DesEde2 | Self::DesEde3)
    }
}

fn unwrap<C>(key: &[u8], ciphertext: &[u8]) -> Decrypted
where
    C: KeyInit + BlockCipherDecrypt<BlockSize = aes::cipher::consts::U16>,
{
    let cipher = AesKw::<C>::new_from_slice(key).map_err(|_| Malformed)?;
    let mut buffer = Zeroizing::new(vec![0; ciphertext.len()]);
    let text = cipher.unwrap_key(ciphertext, &mut buffer);
    Ok(Zeroizing::new(text.map_err(|_| Malformed)?.to_vec()))
}

fn unwrap_padded<C>(key: &[u8], ciphertext: &[u8]) -> Decrypted
where
    C: KeyInit + BlockCipherDecrypt<BlockSize = aes::cipher::consts::U16>,
{
    let cipher = AesKwp::<C>::new_from_slice(key).map_err(|_| Malformed)?;
    let mut buffer = Zeroizing::new(vec![0; ciphertext.len()]);
    let text = cipher.unwrap_key(ciphertext, &mut buffer);
    Ok(Zeroizing::new(text.map_err(|_| Malformed)?.to_vec()))
}

fn decrypt_gcm(cipher: ssh_key::Cipher, key: &[u8], nonce: &[u8], sealed: &[u8]) -> Decrypted {
    let (ciphertext, &tag) = sealed.split_last_chunk::<16>().ok_or(Malformed)?;

    let mut text = Zeroizing::new(ciphertext.to_vec());
    cipher
        .decrypt(key, nonce, &mut text, Some(tag.into()))
        .map_err(|_| Malformed)?;
    Ok(text)
}

/// OpenSSL's IV is the number of the first block, and then the nonce.
fn decrypt_chacha20(key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Decrypted {
    let (&first_block, nonce) = iv.split_first_chunk().ok_or(Malformed)?;
    let position = u64::from(u32::from_le_bytes(first_block)) * CHACHA20_BLOCK_LEN;

    let mut cipher = ChaCha20::new_from_slices(key, nonce).map_err(|_| Malformed)?;
    cipher.try_seek(position).map_err(|_| Malformed)?;

    let mut text = Zeroizing::new(ciphertext.to_vec());
    cipher
        .try_apply_keystream(&mut text)
        .map_err(|_| Malformed)?;
    Ok(text)
}

const CHACHA20_BLOCK_LEN: u64 = 64;

// The families of object identifiers.
const AES: &str = "2.16.840.1.101.3.4.1";
const ARIA: &str = "1.2.410.200046.1.1";
const CAMELLIA: &str = "0.3.4401.5.3.1.9";
const CAMELLIA_CBC: &str = "1.2.392.200011.61.1.1.1";
const SM4: &str = "1.2.156.10197.1.104";
