//! The openssh-key-v1 container (`PROTOCOL.key`).
//!
//! `ssh-key` supplies the ciphers and the key fields. The container is read here
//! because its own reader refuses a full block of padding, which PuTTYgen writes.

use ssh_key::encoding::{Decode, Decoder, Encode};
use ssh_key::private::KeypairData;
use ssh_key::{Cipher, Kdf};
use zeroize::Zeroizing;

use super::{FormatError, Passphrase, PrivateKey, SaveError, armor};
use crate::wire::{Malformed, Reader, Writer};
use crate::{Credential, PublicKey};

pub(super) struct Container {
    cipher: Cipher,
    kdf: Kdf,
    pub(super) public: PublicKey,
    sealed: Zeroizing<Vec<u8>>,
    tag: Option<[u8; 16]>,
}

impl Container {
    pub(super) fn parse(body: &[u8]) -> Result<Self, FormatError> {
        let mut reader = Reader::new(body.strip_prefix(MAGIC).ok_or(Malformed)?);
        let name = reader.string()?;
        let cipher = str::from_utf8(name)
            .ok()
            .and_then(|name| Cipher::new(name).ok());
        let cipher = cipher.ok_or_else(|| FormatError::unsupported("cipher", name))?;
        let kdf = read_kdf(reader.string()?, reader.nested()?)?;
        if reader.u32()? != 1 || cipher.is_none() != kdf.is_none() {
            return Err(FormatError::Malformed);
        }
        let public = Credential::from_bytes(reader.string()?)?.key().clone();
        let sealed = Zeroizing::new(reader.string()?.to_vec());
        let tag = match reader.rest() {
            [] if !cipher.has_tag() => None,
            tag if cipher.has_tag() => Some(tag.try_into().map_err(|_| Malformed)?),
            _ => return Err(FormatError::Malformed),
        };
        if sealed.is_empty() || !sealed.len().is_multiple_of(cipher.block_size()) {
            return Err(FormatError::Malformed);
        }
        Ok(Self {
            cipher,
            kdf,
            public,
            sealed,
            tag,
        })
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.cipher.is_some()
    }

    pub(super) fn open(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        let mut plain = self.sealed.clone();
        let mut mismatch = FormatError::Malformed;
        if self.is_encrypted() {
            mismatch = FormatError::WrongPassphrase;
            let derived = self.kdf.derive_key_and_iv(self.cipher, passphrase);
            let (key, iv) = derived.map_err(|_| FormatError::WrongPassphrase)?;
            let decrypted = self
                .cipher
                .decrypt(&key, &iv, &mut plain, self.tag.map(Into::into));
            decrypted.map_err(|_| FormatError::WrongPassphrase)?;
        }
        let mut reader = Reader::new(&plain);
        if reader.u32()? != reader.u32()? {
            return Err(mismatch);
        }
        let fields = reader.rest();
        let mut decoder = Decoder::from_bytes(fields).map_err(|_| Malformed)?;
        let data = KeypairData::decode(&mut decoder).map_err(|_| Malformed)?;
        let mut reader = Reader::new(&fields[fields.len() - decoder.remaining_len()..]);
        let key = PrivateKey::new(data, reader.string()?.into())?;
        if !reader
            .rest()
            .iter()
            .copied()
            .eq((1..=u8::MAX).take(reader.rest().len()))
        {
            return Err(FormatError::Malformed);
        }
        if key.public != self.public {
            return Err(FormatError::Inconsistent);
        }
        Ok(key)
    }
}

fn read_kdf(name: &[u8], mut options: Reader<'_>) -> Result<Kdf, FormatError> {
    match name {
        b"none" => Ok(Kdf::None),
        b"bcrypt" => match (options.string()?, options.u32()?) {
            ([], _) | (_, 0) => Err(FormatError::Malformed),
            (salt, rounds @ ..=MAX_ROUNDS) => Ok(Kdf::Bcrypt {
                salt: salt.to_vec(),
                rounds,
            }),
            _ => Err(FormatError::TooCostly("10,000 bcrypt rounds")),
        },
        _ => Err(FormatError::unsupported("key derivation", name)),
    }
}

/// The whole text of a key file, encrypted as current ssh-keygen does if there is a passphrase.
pub(super) fn encode(
    key: &PrivateKey,
    passphrase: Option<&Passphrase>,
) -> Result<Zeroizing<Vec<u8>>, SaveError> {
    let mut random = [0; 20];
    getrandom::fill(&mut random).map_err(|_| SaveError::Encoding)?;
    let (check, salt) = random.split_at(4);
    let passphrase = passphrase
        .map(Passphrase::expose)
        .filter(|secret| !secret.is_empty());
    let (cipher, kdf) = match passphrase {
        Some(_) => (
            Cipher::Aes256Ctr,
            Kdf::Bcrypt {
                salt: salt.to_vec(),
                rounds: ROUNDS,
            },
        ),
        None => (Cipher::None, Kdf::None),
    };

    let mut section = private_section(key, check, cipher.block_size())?;
    if let Some(passphrase) = passphrase {
        let derived = kdf.derive_key_and_iv(cipher, passphrase);
        let (secret, iv) = derived.map_err(|_| SaveError::Encoding)?;
        cipher
            .encrypt(&secret, &iv, &mut section)
            .map_err(|_| SaveError::Encoding)?;
    }

    let mut body = Zeroizing::new(Vec::with_capacity(section.len() * 2 + 200));
    body.extend_from_slice(MAGIC);
    body.put_string(cipher.as_str().as_bytes());
    kdf.encode(&mut *body).map_err(|_| SaveError::Encoding)?;
    body.put_length(1);
    body.put_string(key.public.as_bytes());
    body.put_string(&section);
    Ok(armor::encode_openssh(&body))
}

fn private_section(
    key: &PrivateKey,
    check: &[u8],
    block: usize,
) -> Result<Zeroizing<Vec<u8>>, SaveError> {
    let fields = key.data.encoded_len().map_err(|_| SaveError::Encoding)?;
    // Room for everything, so that growing never strands a copy of the key.
    let room = fields + key.comment().as_bytes().len() + 64;
    let mut section = Zeroizing::new(Vec::with_capacity(room));
    section.extend(check.iter().chain(check));
    match &key.data {
        // `ssh-key` would keep the scalar's leading zeros, which strict readers refuse.
        KeypairData::Ecdsa(pair) => {
            section.extend_from_slice(key.public.as_bytes());
            section.put_mpint(pair.private_key_bytes());
        }
        data => data
            .encode(&mut *section)
            .map_err(|_| SaveError::Encoding)?,
    }
    section.put_string(key.comment().as_bytes());
    let padding = section.len().next_multiple_of(block) - section.len();
    section.extend((1..=u8::MAX).take(padding));
    Ok(section)
}

const MAGIC: &[u8] = b"openssh-key-v1\0";
const ROUNDS: u32 = 24;
const MAX_ROUNDS: u32 = 10_000;
