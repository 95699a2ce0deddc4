//! The encryption of PKCS#8 keys: PBES2 (RFC 8018, section 6.2), with PBKDF2 or scrypt.

use std::num::NonZeroU32;

use aws_lc_rs::pbkdf2 as aws;
use pbkdf2::pbkdf2_hmac;
use pkcs8::pkcs5::pbes2::Parameters;
use pkcs8::{ObjectIdentifier, PrivateKeyInfoRef, SecretDocument};
use zeroize::Zeroizing;

use super::ber::{INTEGER, OCTET_STRING, Reader, SEQUENCE};
use super::cipher::Cipher;
use crate::private::protection::Protection;
use crate::private::{FormatError, SaveError, random_bytes};
use crate::wire::Malformed;

/// An `ENCRYPTED PRIVATE KEY` whose scheme and cost we accept.
pub(super) struct Pbes2 {
    kdf: Kdf,
    salt: Vec<u8>,
    cipher: Cipher,
    iv: Vec<u8>,
    ciphertext: Vec<u8>,
}

impl Pbes2 {
    pub(super) fn parse(der: &[u8]) -> Result<Self, FormatError> {
        let mut info = Reader::new(der).sequence()?;
        let mut scheme = info.sequence()?;
        let ciphertext = info.read(OCTET_STRING)?.to_vec();

        if scheme.oid()? != PBES2 {
            return Err(FormatError::Unsupported(
                "an encryption scheme other than PBES2".into(),
            ));
        }
        let mut parameters = scheme.sequence()?;

        let mut derivation = parameters.sequence()?;
        let kdf_oid = derivation.oid()?;
        let mut kdf_parameters = derivation.sequence()?;
        let salt = kdf_parameters.read(OCTET_STRING)?.to_vec();
        let kdf = match kdf_oid {
            PBKDF2 => read_pbkdf2(kdf_parameters)?,
            SCRYPT => read_scrypt(kdf_parameters)?,
            other => return Err(unsupported("key derivation", other)),
        };

        let mut encryption = parameters.sequence()?;
        let cipher_oid = encryption.oid()?;
        let cipher =
            Cipher::from_oid(cipher_oid).ok_or_else(|| unsupported("cipher", cipher_oid))?;
        let iv = match cipher.iv_len() {
            0 => Vec::new(),
            _ => encryption.read(OCTET_STRING)?.to_vec(),
        };
        if iv.len() != cipher.iv_len() {
            return Err(FormatError::Malformed);
        }

        Ok(Self {
            kdf,
            salt,
            cipher,
            iv,
            ciphertext,
        })
    }

    pub(super) fn protection(&self) -> Protection {
        match self.kdf {
            Kdf::Pbkdf2 { iterations, .. } => Protection::Pbkdf2(iterations.get()),
            Kdf::Scrypt(parameters) => Protection::Scrypt(parameters),
        }
    }

    pub(super) fn decrypt(&self, passphrase: &[u8]) -> Result<Zeroizing<Vec<u8>>, Malformed> {
        let mut key = Zeroizing::new(vec![0; self.cipher.key_len()]);
        match self.kdf {
            Kdf::Pbkdf2 { prf, iterations } => {
                prf.derive(passphrase, &self.salt, iterations, &mut key);
            }
            Kdf::Scrypt(parameters) => {
                scrypt::scrypt(passphrase, &self.salt, &parameters, &mut key)
                    .map_err(|_| Malformed)?
            }
        }

        self.cipher.decrypt(&key, &self.iv, &self.ciphertext)
    }
}

/// Encrypts a PKCS#8 key with AES-256-CBC, which every reader of PBES2 knows.
pub(super) fn encrypt(
    der: &[u8],
    passphrase: &[u8],
    protection: Protection,
) -> Result<SecretDocument, SaveError> {
    let salt = random_bytes::<16>()?;
    let iv = random_bytes()?;

    let parameters = match protection {
        Protection::Scrypt(cost) => Parameters::generate_scrypt_aes256cbc(cost, &salt, iv),
        other => Parameters::generate_pbkdf2_sha256_aes256cbc(other.pbkdf2_iterations(), &salt, iv),
    };
    let parameters = parameters.map_err(|_| SaveError::Encoding)?;

    PrivateKeyInfoRef::try_from(der)
        .and_then(|info| info.encrypt_with_params(parameters, passphrase))
        .map_err(|_| SaveError::Encoding)
}

#[derive(Clone, Copy)]
enum Kdf {
    Pbkdf2 { prf: Prf, iterations: NonZeroU32 },
    Scrypt(scrypt::Params),
}

/// Reads the parameters after the salt (RFC 8018, appendix A.2).
fn read_pbkdf2(mut parameters: Reader<'_>) -> Result<Kdf, FormatError> {
    let iterations = NonZeroU32::new(parameters.u32()?).ok_or(Malformed)?;
    // A file sets its own cost, so without limits it could exhaust the machine.
    if iterations.get() > MAX_PBKDF2_ITERATIONS {
        return Err(FormatError::TooCostly("10,000,000 PBKDF2 iterations"));
    }

    // The cipher decides the length of the key.
    let _key_len = parameters.optional(INTEGER)?;

    let prf = match parameters.optional(SEQUENCE)? {
        Some(algorithm) => Prf::from_oid(Reader::new(algorithm).oid()?)?,
        None => Prf::Sha1,
    };
    Ok(Kdf::Pbkdf2 { prf, iterations })
}

/// Reads the parameters after the salt (RFC 7914, section 7.1).
fn read_scrypt(mut parameters: Reader<'_>) -> Result<Kdf, FormatError> {
    let cost = parameters.u32()?;
    let block_size = parameters.u32()?;
    let parallelization = parameters.u32()?;

    // scrypt fills 128 * r * N bytes, p times.
    let work = 128 * u128::from(block_size) * u128::from(parallelization) * u128::from(cost);
    if work > MAX_SCRYPT_WORK {
        return Err(FormatError::TooCostly("256 MiB of scrypt work"));
    }
    if !cost.is_power_of_two() {
        return Err(FormatError::Malformed);
    }

    let log_cost = u8::try_from(cost.ilog2()).map_err(|_| Malformed)?;
    let parameters =
        scrypt::Params::new(log_cost, block_size, parallelization).map_err(|_| Malformed)?;
    Ok(Kdf::Scrypt(parameters))
}

/// The hash in PBKDF2's HMAC.
#[derive(Clone, Copy)]
enum Prf {
    Md5,
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
    Sha512_224,
    Sha512_256,
}

impl Prf {
    fn from_oid(oid: ObjectIdentifier) -> Result<Self, FormatError> {
        match &*oid.to_string() {
            "1.2.840.113549.2.6" | "1.3.6.1.5.5.8.1.1" => Ok(Self::Md5),
            "1.2.840.113549.2.7" | "1.3.6.1.5.5.8.1.2" => Ok(Self::Sha1),
            "1.2.840.113549.2.8" => Ok(Self::Sha224),
            "1.2.840.113549.2.9" => Ok(Self::Sha256),
            "1.2.840.113549.2.10" => Ok(Self::Sha384),
            "1.2.840.113549.2.11" => Ok(Self::Sha512),
            "1.2.840.113549.2.12" => Ok(Self::Sha512_224),
            "1.2.840.113549.2.13" => Ok(Self::Sha512_256),
            _ => Err(unsupported("PBKDF2 function", oid)),
        }
    }

    fn derive(self, passphrase: &[u8], salt: &[u8], iterations: NonZeroU32, key: &mut [u8]) {
        let count = iterations.get();

        match self {
            // This is the one that we write, with many iterations. aws-lc-rs is quick at it even
            // in a build without optimisation.
            Self::Sha256 => aws::derive(aws::PBKDF2_HMAC_SHA256, iterations, salt, passphrase, key),
            Self::Md5 => pbkdf2_hmac::<md5::Md5>(passphrase, salt, count, key),
            Self::Sha1 => pbkdf2_hmac::<sha1::Sha1>(passphrase, salt, count, key),
            Self::Sha224 => pbkdf2_hmac::<sha2::Sha224>(passphrase, salt, count, key),
            Self::Sha384 => pbkdf2_hmac::<sha2::Sha384>(passphrase, salt, count, key),
            Self::Sha512 => pbkdf2_hmac::<sha2::Sha512>(passphrase, salt, count, key),
            Self::Sha512_224 => pbkdf2_hmac::<sha2::Sha512_224>(passphrase, salt, count, key),
            Self::Sha512_256 => pbkdf2_hmac::<sha2::Sha512_256>(passphrase, salt, count, key),
        }
    }
}

fn unsupported(what: &str, oid: ObjectIdentifier) -> FormatError {
    FormatError::unsupported(what, oid.to_string().as_bytes())
}

const PBES2: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.5.13");
const PBKDF2: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.5.12");
const SCRYPT: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.11591.4.11");

const MAX_PBKDF2_ITERATIONS: u32 = 10_000_000;
const MAX_SCRYPT_WORK: u128 = 256 * 1024 * 1024;
