//! The binary format that `ssh-keygen -k` writes (OpenSSH's `PROTOCOL.krl`).
//!
//! A header is followed by sections, each a type byte and a string. A section of certificates
//! holds subsections of the same shape. Whatever we do not understand might revoke something,
//! so it fails the whole list. So does whatever OpenSSH's `krl.c` refuses.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use sha1::Sha1;
use sha2::{Digest, Sha256};

use super::ListError;
use super::listed::{is_foreign_key, listed_key};
use crate::key_fields::bit_length;
use crate::wire::{MAX_MPINT_LEN, Malformed, Reader};
use crate::{Certificate, Credential, KeyError, PublicKey};

/// Everything that a key revocation list revokes.
#[derive(Clone, Debug, Default)]
pub(super) struct Krl {
    keys: HashSet<PublicKey>,
    sha1: HashSet<[u8; 20]>,
    sha256: HashSet<[u8; 32]>,
    /// The certificates that are revoked whichever CA signed them.
    any_authority: Certificates,
    by_authority: HashMap<PublicKey, Certificates>,
}

impl Krl {
    /// Parses what follows [`MAGIC`].
    pub(super) fn parse(body: &[u8]) -> Result<Self, ListError> {
        let mut reader = Reader::new(body);
        read_header(&mut reader)?;

        let mut krl = Self::default();
        while !reader.is_empty() {
            let kind = reader.u8()?;
            let section = reader.nested()?;

            match kind {
                SECTION_CERTIFICATES => krl.read_certificates(section)?,
                SECTION_KEYS => read_keys(section, &mut krl.keys)?,
                SECTION_SHA1 => read_hashes(section, &mut krl.sha1)?,
                SECTION_SHA256 => read_hashes(section, &mut krl.sha256)?,
                SECTION_SIGNATURE => {
                    // This section alone has two strings: the signer's key, which was read
                    // above, and the signature. OpenSSH skips both too.
                    let _signature = reader.string()?;
                }
                SECTION_EXTENSION => read_extension(section)?,
                _ => return Err(ListError::Unsupported),
            }
        }

        Ok(krl)
    }

    /// Whether `key` is listed, whole or by a hash.
    pub(super) fn has_key(&self, key: &PublicKey) -> bool {
        self.keys.contains(key)
            || self.sha1.contains(&Sha1::digest(key.as_bytes()).0)
            || self.sha256.contains(&Sha256::digest(key.as_bytes()).0)
    }

    /// Whether `certificate` is listed by its serial number or key ID.
    pub(super) fn has_certificate(&self, certificate: &Certificate) -> bool {
        if self.any_authority.contains(certificate) {
            return true;
        }

        self.by_authority
            .get(certificate.authority())
            .is_some_and(|revoked| revoked.contains(certificate))
    }

    fn read_certificates(&mut self, mut section: Reader<'_>) -> Result<(), ListError> {
        let authority = section.string()?;
        let _reserved = section.string()?;

        if authority.is_empty() {
            return self.any_authority.read(section);
        }

        // We accept no certificate from such a CA. The section must still be well formed.
        if is_foreign_key(authority) {
            return Certificates::default().read(section);
        }

        let key = match Credential::from_bytes(authority).and_then(listed_key) {
            Ok(key) => key,
            Err(KeyError::UnknownType(_)) => return Err(ListError::Unsupported),
            Err(_) => return Err(ListError::Malformed),
        };
        self.by_authority.entry(key).or_default().read(section)
    }
}

/// The certificates revoked for one CA.
#[derive(Clone, Debug, Default)]
struct Certificates {
    serials: Vec<RangeInclusive<u64>>,
    bitmaps: Vec<SerialBitmap>,
    key_ids: HashSet<Box<[u8]>>,
}

impl Certificates {
    fn contains(&self, certificate: &Certificate) -> bool {
        let serial = certificate.serial();
        self.key_ids.contains(certificate.key_id())
            || self.serials.iter().any(|range| range.contains(&serial))
            || self.bitmaps.iter().any(|bitmap| bitmap.contains(serial))
    }

    /// Adds what the subsections in `section` revoke.
    fn read(&mut self, mut section: Reader<'_>) -> Result<(), ListError> {
        while !section.is_empty() {
            let kind = section.u8()?;
            let subsection = section.nested()?;

            match kind {
                SERIAL_LIST => self.read_serial_list(subsection)?,
                SERIAL_RANGE => self.serials.push(read_serial_range(subsection)?),
                SERIAL_BITMAP => self.bitmaps.push(SerialBitmap::read(subsection)?),
                KEY_IDS => self.read_key_ids(subsection)?,
                CERTIFICATE_EXTENSION => read_extension(subsection)?,
                _ => return Err(ListError::Unsupported),
            }
        }

        Ok(())
    }

    fn read_serial_list(&mut self, mut subsection: Reader<'_>) -> Result<(), Malformed> {
        while !subsection.is_empty() {
            let serial = subsection.u64()?;
            self.serials.push(serial_range(serial, serial)?);
        }
        Ok(())
    }

    fn read_key_ids(&mut self, mut subsection: Reader<'_>) -> Result<(), Malformed> {
        while !subsection.is_empty() {
            self.key_ids.insert(subsection.terminated_string()?.into());
        }
        Ok(())
    }
}

/// A set of serial numbers, in which bit `n` stands for the serial `offset + n`.
#[derive(Clone, Debug)]
struct SerialBitmap {
    offset: u64,
    /// A big-endian integer, so bit 0 is in the last byte.
    bits: Box<[u8]>,
}

impl SerialBitmap {
    fn read(mut subsection: Reader<'_>) -> Result<Self, Malformed> {
        let offset = subsection.u64()?;
        let bits = subsection.mpint()?;
        subsection.finish()?;

        let highest_bit = bit_length(bits).saturating_sub(1) as u64;
        if bits.len() > MAX_MPINT_LEN || offset.checked_add(highest_bit).is_none() {
            return Err(Malformed);
        }

        let bitmap = Self {
            offset,
            bits: bits.into(),
        };
        if bitmap.contains(NO_SERIAL) {
            return Err(Malformed);
        }
        Ok(bitmap)
    }

    fn contains(&self, serial: u64) -> bool {
        if serial < self.offset {
            return false;
        }
        let Ok(bit) = usize::try_from(serial - self.offset) else {
            return false;
        };

        match self.bits.iter().nth_back(bit / 8) {
            Some(byte) => byte & (1 << (bit % 8)) != 0,
            None => false,
        }
    }
}

fn read_header(reader: &mut Reader<'_>) -> Result<(), ListError> {
    let format_version = reader.u32()?;
    if format_version != FORMAT_VERSION {
        return Err(ListError::Version(format_version));
    }

    let _krl_version = reader.u64()?;
    let _generated_date = reader.u64()?;
    let _flags = reader.u64()?;
    let _reserved = reader.string()?;
    let _comment = reader.terminated_string()?;
    Ok(())
}

fn read_keys(mut section: Reader<'_>, keys: &mut HashSet<PublicKey>) -> Result<(), Malformed> {
    while !section.is_empty() {
        match Credential::from_bytes(section.string()?) {
            Ok(credential) => {
                keys.insert(credential.key().clone());
            }
            // Keys of these kinds can never log in here, and OpenSSH does not decode this section.
            Err(KeyError::Dsa | KeyError::UnknownType(_) | KeyError::RsaSize(_)) => {}
            Err(_) => return Err(Malformed),
        }
    }
    Ok(())
}

fn read_hashes<const N: usize>(
    mut section: Reader<'_>,
    hashes: &mut HashSet<[u8; N]>,
) -> Result<(), Malformed> {
    while !section.is_empty() {
        let hash = section.string()?.try_into().map_err(|_| Malformed)?;
        hashes.insert(hash);
    }
    Ok(())
}

fn read_serial_range(mut subsection: Reader<'_>) -> Result<RangeInclusive<u64>, Malformed> {
    let first = subsection.u64()?;
    let last = subsection.u64()?;
    subsection.finish()?;

    serial_range(first, last)
}

fn serial_range(first: u64, last: u64) -> Result<RangeInclusive<u64>, Malformed> {
    if first == NO_SERIAL || first > last {
        return Err(Malformed);
    }
    Ok(first..=last)
}

/// Skips an extension. None is defined yet, so a critical one cannot be honoured.
fn read_extension(mut section: Reader<'_>) -> Result<(), ListError> {
    let _name = section.terminated_string()?;
    let is_critical = section.u8()? != 0;
    let _contents = section.string()?;
    section.finish()?;

    if is_critical {
        return Err(ListError::Unsupported);
    }
    Ok(())
}

impl From<Malformed> for ListError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

pub(super) const MAGIC: &[u8] = b"SSHKRL\n\0";
const FORMAT_VERSION: u32 = 1;
/// The serial of a certificate whose CA chose none. It cannot be revoked.
const NO_SERIAL: u64 = 0;

const SECTION_CERTIFICATES: u8 = 1;
const SECTION_KEYS: u8 = 2;
const SECTION_SHA1: u8 = 3;
const SECTION_SIGNATURE: u8 = 4;
const SECTION_SHA256: u8 = 5;
const SECTION_EXTENSION: u8 = 255;

// The subsections of `SECTION_CERTIFICATES`.
const SERIAL_LIST: u8 = 0x20;
const SERIAL_RANGE: u8 = 0x21;
const SERIAL_BITMAP: u8 = 0x22;
const KEY_IDS: u8 = 0x23;
const CERTIFICATE_EXTENSION: u8 = 0x39;
