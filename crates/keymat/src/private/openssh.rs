//! The openssh-key-v1 container (OpenSSH's `PROTOCOL.key`).
//!
//! The container names a cipher and a key derivation function (KDF), and holds the public key in
//! the clear. Then comes the private section, which may be encrypted: a random number written
//! twice, the key's fields, the comment, and padding.
//!
//! `ssh-key` supplies the ciphers and the key fields. The container is read here
//! because that crate's reader refuses a full block of padding, which PuTTYgen writes.

use ssh_key::encoding::{Decode, Decoder, Encode};
use ssh_key::private::KeypairData;
use ssh_key::{Cipher, Kdf};
use zeroize::Zeroizing;

use super::protection::Protection;
use super::{FormatError, Passphrase, PrivateKey, SaveError, armor, ecdsa, random_bytes};
use crate::key_fields::KeyFields;
use crate::wire::{Malformed, Reader, Writer};
use crate::{Algorithm, Credential, KeyType, PublicKey};

/// An OpenSSH private key whose private section has not been decoded yet.
pub(super) struct Container {
    cipher: Cipher,
    kdf: Kdf,
    pub(super) public: PublicKey,
    /// Whether a certificate stands in place of the public key, which OpenSSH allows.
    pub(super) has_certificate: bool,
    private_section: Zeroizing<Vec<u8>>,
    /// The authentication tag, if the cipher has one.
    tag: Option<[u8; 16]>,
}

impl Container {
    pub(super) fn parse(body: &[u8]) -> Result<Self, FormatError> {
        let mut reader = Reader::new(body.strip_prefix(MAGIC).ok_or(Malformed)?);

        let cipher = read_cipher(&mut reader)?;
        let kdf = read_kdf(&mut reader)?;
        if cipher.is_none() != kdf.is_none() {
            return Err(FormatError::Malformed);
        }

        // The format allows several keys in a file, but OpenSSH reads only files with one.
        let key_count = reader.u32()?;
        if key_count != 1 {
            return Err(FormatError::Malformed);
        }
        let credential = Credential::from_bytes(reader.string()?)?;

        let private_section = Zeroizing::new(reader.string()?.to_vec());
        if private_section.is_empty() || !private_section.len().is_multiple_of(cipher.block_size())
        {
            return Err(FormatError::Malformed);
        }

        Ok(Self {
            cipher,
            kdf,
            public: credential.key().clone(),
            has_certificate: credential.certificate().is_some(),
            private_section,
            tag: read_tag(cipher, reader)?,
        })
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.cipher.is_some()
    }

    pub(super) fn open(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        let mut section = self.private_section.clone();
        if self.is_encrypted() {
            self.decrypt(&mut section, passphrase)?;
        }

        // Most of the ciphers have no tag, so a wrong passphrase shows only in these two numbers.
        let mut reader = Reader::new(&section);
        let check = reader.u32()?;
        let check_again = reader.u32()?;
        if check != check_again {
            return Err(if self.is_encrypted() {
                FormatError::WrongPassphrase
            } else {
                FormatError::Malformed
            });
        }

        let keypair = if self.has_certificate {
            read_certified_keypair(&mut reader)?
        } else {
            read_keypair(&mut reader)?
        };
        let comment = reader.string()?.into();
        let mut key = PrivateKey::new(keypair, comment)?;
        check_padding(reader.rest())?;

        if key.public != self.public {
            return Err(FormatError::Inconsistent);
        }

        if let Kdf::Bcrypt { rounds, .. } = self.kdf {
            let cipher = self.cipher;
            key.protection = Protection::Bcrypt { cipher, rounds };
        }
        Ok(key)
    }

    fn decrypt(&self, section: &mut [u8], passphrase: &[u8]) -> Result<(), FormatError> {
        // The KDF's other inputs were checked in `parse`, but it refuses an empty passphrase.
        let (key, iv) = self
            .kdf
            .derive_key_and_iv(self.cipher, passphrase)
            .map_err(|_| FormatError::WrongPassphrase)?;

        self.cipher
            .decrypt(&key, &iv, section, self.tag.map(Into::into))
            .map_err(|_| FormatError::WrongPassphrase)
    }
}

fn read_cipher(reader: &mut Reader<'_>) -> Result<Cipher, FormatError> {
    let name = reader.string()?;
    if let Ok(name) = str::from_utf8(name)
        && let Ok(cipher) = Cipher::new(name)
    {
        return Ok(cipher);
    }

    Err(FormatError::unsupported("cipher", name))
}

fn read_kdf(reader: &mut Reader<'_>) -> Result<Kdf, FormatError> {
    let name = reader.string()?;
    let options = reader.nested()?;

    match name {
        b"none" => Ok(Kdf::None),
        b"bcrypt" => read_bcrypt_options(options),
        _ => Err(FormatError::unsupported("key derivation", name)),
    }
}

fn read_bcrypt_options(mut options: Reader<'_>) -> Result<Kdf, FormatError> {
    let salt = options.string()?;
    let rounds = options.u32()?;

    if salt.is_empty() || rounds == 0 {
        return Err(FormatError::Malformed);
    }
    if rounds > MAX_BCRYPT_ROUNDS {
        return Err(FormatError::TooCostly("10,000 bcrypt rounds"));
    }

    Ok(Kdf::Bcrypt {
        salt: salt.to_vec(),
        rounds,
    })
}

/// Reads what follows the private section: the tag, with no length before it, or nothing.
fn read_tag(cipher: Cipher, reader: Reader<'_>) -> Result<Option<[u8; 16]>, Malformed> {
    if !cipher.has_tag() {
        reader.finish()?;
        return Ok(None);
    }

    let tag = reader.rest().try_into().map_err(|_| Malformed)?;
    Ok(Some(tag))
}

/// Like [`read_keypair`], where a certificate stands in for the first fields. It is not kept.
fn read_certified_keypair(reader: &mut Reader<'_>) -> Result<KeypairData, FormatError> {
    let _type_name = reader.string()?;
    let credential = Credential::from_bytes(reader.string()?)?;
    let key = credential.key();

    let mut start = Vec::new();
    start.put_string(key.algorithm().name().as_bytes());
    match key.fields()? {
        // These repeat their public half even after a certificate.
        KeyFields::Ed25519 { .. } => {}
        KeyFields::Ecdsa { curve, point, .. } => {
            start.put_string(curve.name().as_bytes());
            start.put_string(point);
        }
        KeyFields::Rsa { exponent, modulus } => {
            start.put_mpint(modulus);
            start.put_mpint(exponent);
        }
    }

    let rest = reader.rest();
    let plain = Zeroizing::new([&start, rest].concat());
    let mut fields = Reader::new(&plain);
    let keypair = read_keypair(&mut fields)?;

    let consumed = rest.len().checked_sub(fields.rest().len());
    *reader = Reader::new(&rest[consumed.ok_or(Malformed)?..]);
    Ok(keypair)
}

/// Decodes the key's fields, and moves `reader` past them.
fn read_keypair(reader: &mut Reader<'_>) -> Result<KeypairData, FormatError> {
    // `ssh-key` limits the length of an ECDSA scalar more than OpenSSH does.
    let mut fields = *reader;
    if let KeyType::Plain(algorithm @ Algorithm::Ecdsa(_)) = KeyType::from_name(fields.string()?)?
        && let KeyFields::Ecdsa { curve, point, .. } = KeyFields::read(algorithm, &mut fields)?
    {
        let scalar = fields.mpint()?;
        *reader = fields;
        return ecdsa::keypair(curve, scalar, Some(point));
    }

    let bytes = reader.rest();
    let mut decoder = Decoder::from_bytes(bytes).map_err(|_| Malformed)?;
    let keypair = KeypairData::decode(&mut decoder).map_err(|_| Malformed)?;

    let consumed = bytes.len() - decoder.remaining_len();
    *reader = Reader::new(&bytes[consumed..]);
    Ok(keypair)
}

fn check_padding(bytes: &[u8]) -> Result<(), Malformed> {
    if !bytes.iter().copied().eq(padding(bytes.len())) {
        return Err(Malformed);
    }
    Ok(())
}

/// The whole text of a key file, encrypted as current ssh-keygen does if there is a passphrase.
pub(super) fn encode(
    key: &PrivateKey,
    passphrase: Option<&Passphrase>,
) -> Result<Zeroizing<Vec<u8>>, SaveError> {
    let body = match passphrase {
        Some(passphrase) if !passphrase.expose().is_empty() => {
            encode_encrypted(key, passphrase.expose())?
        }
        _ => encode_unencrypted(key)?,
    };

    Ok(armor::encode("OPENSSH PRIVATE KEY", "", &body, LINE_WIDTH))
}

fn encode_unencrypted(key: &PrivateKey) -> Result<Zeroizing<Vec<u8>>, SaveError> {
    let section = encode_private_section(key, Cipher::None)?;
    encode_container(Cipher::None, &Kdf::None, &key.public, &section)
}

fn encode_encrypted(key: &PrivateKey, passphrase: &[u8]) -> Result<Zeroizing<Vec<u8>>, SaveError> {
    let cipher = key.protection.openssh_cipher();
    let kdf = Kdf::Bcrypt {
        salt: random_bytes::<SALT_LEN>()?.to_vec(),
        rounds: key.protection.bcrypt_rounds(),
    };
    let (cipher_key, iv) = kdf
        .derive_key_and_iv(cipher, passphrase)
        .map_err(|_| SaveError::Encoding)?;

    let mut section = encode_private_section(key, cipher)?;
    let tag = cipher
        .encrypt(&cipher_key, &iv, &mut section)
        .map_err(|_| SaveError::Encoding)?;

    let mut body = encode_container(cipher, &kdf, &key.public, &section)?;
    if let Some(tag) = tag {
        body.extend_from_slice(&tag);
    }
    Ok(body)
}

fn encode_container(
    cipher: Cipher,
    kdf: &Kdf,
    public: &PublicKey,
    private_section: &[u8],
) -> Result<Zeroizing<Vec<u8>>, SaveError> {
    // With room to spare the buffer never grows, which would leave a copy in freed memory.
    // The public key is shorter than the private section, and the header is short.
    let mut body = Zeroizing::new(Vec::with_capacity(private_section.len() * 2 + 200));

    body.extend_from_slice(MAGIC);
    body.put_string(cipher.as_str().as_bytes());
    kdf.encode(&mut *body).map_err(|_| SaveError::Encoding)?;

    let key_count = 1;
    body.put_length(key_count);
    body.put_string(public.as_bytes());
    body.put_string(private_section);

    Ok(body)
}

/// The private section in the clear, padded to a whole number of `cipher`'s blocks.
fn encode_private_section(
    key: &PrivateKey,
    cipher: Cipher,
) -> Result<Zeroizing<Vec<u8>>, SaveError> {
    let comment = key.comment().as_bytes();
    let fields = key.encode_fields()?;
    // This buffer must not grow either.
    let mut section = Zeroizing::new(Vec::with_capacity(fields.len() + comment.len() + 64));

    let check = random_bytes::<4>()?;
    section.extend_from_slice(&check);
    section.extend_from_slice(&check);
    section.extend_from_slice(&fields);
    section.put_string(comment);

    let padding_len = section.len().next_multiple_of(cipher.block_size()) - section.len();
    section.extend(padding(padding_len));
    Ok(section)
}

/// The bytes 1, 2, 3 and so on, which pad the private section.
fn padding(length: usize) -> impl Iterator<Item = u8> {
    (1..=u8::MAX).take(length)
}

const MAGIC: &[u8] = b"openssh-key-v1\0";

// ssh-keygen's defaults.
const SALT_LEN: usize = 16;
const LINE_WIDTH: usize = 70;

/// A file sets its own number of rounds, so without a limit it could make us work for days.
const MAX_BCRYPT_ROUNDS: u32 = 10_000;
