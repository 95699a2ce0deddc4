//! PuTTY's `.ppk` files, versions 2 and 3.
//!
//! A file is a series of headers, two of which are followed by base64: the public key and the
//! private one. A MAC covers both, and is what shows a wrong passphrase.
//!
//! `ssh-key` can read them too, but it leaves copies of the passphrase and the key in memory.

use argon2::Argon2;
use aws_lc_rs::hmac;
use sha1::{Digest, Sha1};
use ssh_key::Cipher;
use ssh_key::private::{Ed25519Keypair, KeypairData};
use zeroize::{Zeroize, Zeroizing};

use super::{FormatError, PrivateKey, armor, ecdsa, rsa_key};
use crate::key_fields::KeyFields;
use crate::wire::{Malformed, Reader, Writer};
use crate::{Comment, PublicKey};

/// A PuTTY key whose private half has not been decoded yet.
pub(super) struct Document {
    pub(super) public: PublicKey,
    protection: Protection,
    comment: Comment,
    /// The names of the algorithm and the cipher, as the MAC covers them.
    names: Vec<u8>,
    /// The public half as the file encodes it.
    public_blob: Vec<u8>,
    private: Zeroizing<Vec<u8>>,
    mac: Vec<u8>,
}

enum Protection {
    Version2 { is_encrypted: bool },
    Version3Plain,
    Version3Encrypted(Argon2Parameters),
}

impl Document {
    pub(super) fn parse(text: &[u8]) -> Result<Self, FormatError> {
        let version_2 = header(text, "PuTTY-User-Key-File-2");
        let Some(algorithm) = version_2.or_else(|| header(text, "PuTTY-User-Key-File-3")) else {
            return Err(FormatError::Unsupported(
                "a PuTTY format other than 2 or 3".into(),
            ));
        };

        let encryption = required(text, "Encryption")?;
        let is_encrypted = match encryption {
            b"none" => false,
            b"aes256-cbc" => true,
            other => return Err(FormatError::unsupported("cipher", other)),
        };
        let protection = match version_2 {
            Some(_) => Protection::Version2 { is_encrypted },
            None if is_encrypted => Protection::Version3Encrypted(Argon2Parameters::parse(text)?),
            None => Protection::Version3Plain,
        };

        let comment = header(text, "Comment").unwrap_or_default();
        let public = base64_after(text, "Public-Lines")?;

        let mut names = Vec::new();
        names.put_string(algorithm.trim_ascii());
        names.put_string(encryption);

        Ok(Self {
            public: PublicKey::from_bytes(&public)?,
            protection,
            comment: comment.into(),
            names,
            public_blob: public.to_vec(),
            private: base64_after(text, "Private-Lines")?,
            mac: hex(text, "Private-MAC")?,
        })
    }

    pub(super) fn is_encrypted(&self) -> bool {
        match self.protection {
            Protection::Version2 { is_encrypted } => is_encrypted,
            Protection::Version3Plain => false,
            Protection::Version3Encrypted(_) => true,
        }
    }

    pub(super) fn open(&self, passphrase: &[u8]) -> Result<PrivateKey, FormatError> {
        let passphrase = if self.is_encrypted() { passphrase } else { b"" };
        let keys = self.protection.derive_keys(passphrase)?;

        let mut private = self.private.clone();
        if self.is_encrypted() {
            let (key, iv) = keys.cipher.split_at(AES_KEY_LEN);
            Cipher::Aes256Cbc
                .decrypt(key, iv, &mut private, None)
                .map_err(|_| Malformed)?;
        }
        let comment = self.check_mac(&keys.mac, &private)?;

        let keypair = self.read_keypair(Reader::new(&private))?;
        let key = PrivateKey::new(keypair, comment.into())?;
        if key.public != self.public {
            return Err(FormatError::Inconsistent);
        }
        Ok(key)
    }

    /// Returns the comment that the MAC covers. Spaces at the end of its line may be part of it,
    /// or may have been added when the file was pasted.
    fn check_mac(&self, key: &hmac::Key, private: &[u8]) -> Result<&[u8], FormatError> {
        let written = self.comment.as_bytes();

        for comment in [written, written.trim_ascii_end()] {
            // With room to spare the buffer never grows, which would leave a copy in freed memory.
            let length = self.names.len() + comment.len() + self.public_blob.len() + private.len();
            let mut message = Zeroizing::new(Vec::with_capacity(length + 16));
            message.extend_from_slice(&self.names);
            for field in [comment, &self.public_blob, private] {
                message.put_string(field);
            }

            if hmac::verify(key, &message, &self.mac).is_ok() {
                return Ok(comment);
            }
        }

        Err(if self.is_encrypted() {
            FormatError::WrongPassphrase
        } else {
            FormatError::Malformed
        })
    }

    /// The private half holds only what the public one lacks, and then padding.
    fn read_keypair(&self, mut private: Reader<'_>) -> Result<KeypairData, FormatError> {
        match self.public.fields()? {
            KeyFields::Rsa { exponent, modulus } => {
                let numbers = rsa_key::Numbers {
                    n: modulus,
                    e: exponent,
                    d: private.mpint()?,
                    p: private.mpint()?,
                    q: private.mpint()?,
                };
                numbers.into_keypair()
            }
            KeyFields::Ecdsa { curve, .. } => ecdsa::keypair(curve, private.mpint()?, None),
            KeyFields::Ed25519 { .. } => {
                // PuTTY takes the seed for a little-endian number, and may drop zeros at its end.
                let digits = private.string()?;
                let mut seed = Zeroizing::new([0; 32]);
                let start = seed.get_mut(..digits.len()).ok_or(Malformed)?;
                start.copy_from_slice(digits);
                Ok(Ed25519Keypair::from_seed(&seed).into())
            }
        }
    }
}

/// What a passphrase is turned into.
struct Keys {
    /// The AES key, and then the IV.
    cipher: Zeroizing<[u8; CIPHER_KEYS_LEN]>,
    mac: hmac::Key,
}

impl Protection {
    fn derive_keys(&self, passphrase: &[u8]) -> Result<Keys, Malformed> {
        let mut cipher = Zeroizing::new([0; CIPHER_KEYS_LEN]);

        let mac = match self {
            Self::Version2 { .. } => {
                // The IV stays zero.
                cipher[..20].copy_from_slice(&*sha1(&[0, 0, 0, 0], passphrase));
                cipher[20..AES_KEY_LEN].copy_from_slice(&sha1(&[0, 0, 0, 1], passphrase)[..12]);

                let key = sha1(b"putty-private-key-file-mac-key", passphrase);
                hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &*key)
            }
            Self::Version3Plain => hmac::Key::new(hmac::HMAC_SHA256, &[]),
            Self::Version3Encrypted(argon2) => {
                let mut output = Zeroizing::new([0; CIPHER_KEYS_LEN + 32]);
                argon2.derive(passphrase, &mut *output)?;

                cipher.copy_from_slice(&output[..CIPHER_KEYS_LEN]);
                hmac::Key::new(hmac::HMAC_SHA256, &output[CIPHER_KEYS_LEN..])
            }
        };

        Ok(Keys { cipher, mac })
    }
}

fn sha1(prefix: &[u8], passphrase: &[u8]) -> Zeroizing<[u8; 20]> {
    let digest = Sha1::new_with_prefix(prefix).chain_update(passphrase);
    Zeroizing::new(digest.finalize().into())
}

struct Argon2Parameters {
    algorithm: argon2::Algorithm,
    cost: argon2::Params,
    salt: Vec<u8>,
}

impl Argon2Parameters {
    fn parse(text: &[u8]) -> Result<Self, FormatError> {
        let algorithm = match required(text, "Key-Derivation")? {
            b"Argon2d" => argon2::Algorithm::Argon2d,
            b"Argon2i" => argon2::Algorithm::Argon2i,
            b"Argon2id" => argon2::Algorithm::Argon2id,
            other => return Err(FormatError::unsupported("key derivation", other)),
        };

        let memory_kib = number(text, "Argon2-Memory")?;
        let passes = number(text, "Argon2-Passes")?;
        let lanes = number(text, "Argon2-Parallelism")?;

        let work_kib = u64::from(memory_kib) * u64::from(passes);
        if memory_kib > MAX_ARGON2_MEMORY_KIB || work_kib > MAX_ARGON2_WORK_KIB {
            return Err(FormatError::TooCostly(
                "256 MiB of Argon2 memory and 8 GiB of work",
            ));
        }
        if lanes > memory_kib {
            return Err(FormatError::Malformed);
        }

        Ok(Self {
            algorithm,
            cost: argon2::Params::new(memory_kib, passes, lanes, None).map_err(|_| Malformed)?,
            salt: hex(text, "Argon2-Salt")?,
        })
    }

    fn derive(&self, passphrase: &[u8], output: &mut [u8]) -> Result<(), Malformed> {
        let argon2 = Argon2::new(self.algorithm, argon2::Version::V0x13, self.cost.clone());

        // The output can be computed from this memory, so we supply it and wipe it.
        let mut memory = vec![argon2::Block::default(); self.cost.block_count()];
        let result =
            argon2.hash_password_into_with_memory(passphrase, &self.salt, output, &mut memory);
        for block in &mut memory {
            block.as_mut().zeroize();
        }

        result.map_err(|_| Malformed)
    }
}

/// The lines of the file, which may have been indented.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    safefs::lines(text).map(|line| line.content.trim_ascii_start())
}

/// The value, if `line` has the form `name: value`.
fn header_value<'a>(line: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let rest = line.strip_prefix(name.as_bytes())?.strip_prefix(b":")?;

    // An editor may have stripped the space before an empty value.
    Some(rest.strip_prefix(b" ").unwrap_or(rest))
}

fn header<'a>(text: &'a [u8], name: &str) -> Option<&'a [u8]> {
    lines(text).find_map(|line| header_value(line, name))
}

fn required<'a>(text: &'a [u8], name: &str) -> Result<&'a [u8], Malformed> {
    header(text, name).map(<[u8]>::trim_ascii).ok_or(Malformed)
}

fn number(text: &[u8], name: &str) -> Result<u32, Malformed> {
    let digits = str::from_utf8(required(text, name)?).map_err(|_| Malformed)?;
    digits.parse().map_err(|_| Malformed)
}

fn hex(text: &[u8], name: &str) -> Result<Vec<u8>, Malformed> {
    base16ct::mixed::decode_vec(required(text, name)?).map_err(|_| Malformed)
}

/// Decodes the lines between the header `name` and the next header.
fn base64_after(text: &[u8], name: &str) -> Result<Zeroizing<Vec<u8>>, FormatError> {
    let body = lines(text)
        .skip_while(|line| header_value(line, name).is_none())
        .skip(1)
        .take_while(|line| !line.contains(&b':'));

    let mut encoded = Zeroizing::new(Vec::with_capacity(text.len()));
    for line in body {
        encoded.extend_from_slice(line.trim_ascii());
    }

    if encoded.is_empty() {
        return Err(FormatError::Malformed);
    }
    armor::decode_base64(&encoded)
}

const AES_KEY_LEN: usize = 32;
const CIPHER_KEYS_LEN: usize = AES_KEY_LEN + 16;

const MAX_ARGON2_MEMORY_KIB: u32 = 256 * 1024;
/// The limit on the memory multiplied by the number of passes over it.
const MAX_ARGON2_WORK_KIB: u64 = 8 * 1024 * 1024;
