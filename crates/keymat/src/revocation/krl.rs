//! The binary format that `ssh-keygen -k` writes (`PROTOCOL.krl`).

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;

use sha1::Sha1;
use sha2::{Digest, Sha256};

use super::ListError;
use crate::wire::{Malformed, Reader};
use crate::{Certificate, Credential, KeyError, PublicKey};

#[derive(Debug, Default)]
pub(super) struct Krl {
    keys: HashSet<PublicKey>,
    sha1: HashSet<[u8; 20]>,
    sha256: HashSet<[u8; 32]>,
    any_authority: Certificates,
    by_authority: HashMap<PublicKey, Certificates>,
}

impl Krl {
    /// Parses what follows the magic.
    pub(super) fn parse(body: &[u8]) -> Result<Self, ListError> {
        let mut reader = Reader::new(body);
        match reader.u32()? {
            1 => {}
            version => return Err(ListError::Version(version)),
        }
        let _revision_date_and_flags = (reader.u64()?, reader.u64()?, reader.u64()?);
        let _reserved_and_comment = (reader.string()?, reader.string()?);

        let mut krl = Self::default();
        while !reader.is_empty() {
            let (kind, mut section) = (reader.u8()?, reader.nested()?);
            match kind {
                SECTION_CERTIFICATES => krl.read_certificates(section)?,
                SECTION_KEYS => {
                    while !section.is_empty() {
                        krl.keys.extend(read_key(section.string()?)?);
                    }
                }
                SECTION_SHA1 => read_hashes(section, &mut krl.sha1)?,
                SECTION_SHA256 => read_hashes(section, &mut krl.sha256)?,
                // OpenSSH skips signatures too. The signer's key came first.
                SECTION_SIGNATURE => _ = reader.string()?,
                SECTION_EXTENSION => read_extension(section)?,
                _ => return Err(ListError::Unsupported),
            }
        }
        Ok(krl)
    }

    pub(super) fn has_key(&self, key: &PublicKey) -> bool {
        self.keys.contains(key)
            || self.sha1.contains(&Sha1::digest(key.as_bytes()).0)
            || self.sha256.contains(&Sha256::digest(key.as_bytes()).0)
    }

    pub(super) fn has_certificate(&self, certificate: &Certificate) -> bool {
        let own = self.by_authority.get(certificate.authority());
        self.any_authority.contains(certificate) || own.is_some_and(|own| own.contains(certificate))
    }

    fn read_certificates(&mut self, mut section: Reader<'_>) -> Result<(), ListError> {
        let (authority, _reserved) = (section.string()?, section.string()?);
        let mut irrelevant = Certificates::default();
        let revoked = match authority {
            [] => &mut self.any_authority,
            blob => match read_key(blob)? {
                Some(key) => self.by_authority.entry(key).or_default(),
                None => &mut irrelevant,
            },
        };
        while !section.is_empty() {
            let (kind, mut part) = (section.u8()?, section.nested()?);
            match kind {
                SERIAL_LIST => {
                    while !part.is_empty() {
                        let serial = part.u64()?;
                        revoked.serials.push(serial..=serial);
                    }
                }
                SERIAL_RANGE => match part.u64()?..=part.u64()? {
                    range if range.is_empty() => return Err(ListError::Malformed),
                    range => revoked.serials.push(range),
                },
                SERIAL_BITMAP => revoked.bitmaps.push((part.u64()?, part.mpint()?.into())),
                KEY_IDS => {
                    while !part.is_empty() {
                        revoked.key_ids.insert(part.text()?.into());
                    }
                }
                CERTIFICATE_EXTENSION => {
                    read_extension(part)?;
                    continue;
                }
                _ => return Err(ListError::Unsupported),
            }
            part.finish()?;
        }
        Ok(())
    }
}

/// A key, or `None` for one of a kind that can never log in here.
fn read_key(blob: &[u8]) -> Result<Option<PublicKey>, Malformed> {
    match Credential::from_bytes(blob) {
        Ok(credential) => Ok(Some(credential.key().clone())),
        Err(KeyError::Dsa | KeyError::UnknownType(_) | KeyError::RsaSize(_)) => Ok(None),
        Err(_) => Err(Malformed),
    }
}

fn read_hashes<const N: usize>(
    mut section: Reader<'_>,
    hashes: &mut HashSet<[u8; N]>,
) -> Result<(), Malformed> {
    while !section.is_empty() {
        hashes.insert(section.string()?.try_into().map_err(|_| Malformed)?);
    }
    Ok(())
}

/// No extension is defined yet, so a critical one cannot be honoured.
fn read_extension(mut section: Reader<'_>) -> Result<(), ListError> {
    let (_name, critical, _value) = (section.string()?, section.u8()?, section.string()?);
    section.finish()?;
    if critical == 0 {
        Ok(())
    } else {
        Err(ListError::Unsupported)
    }
}

impl From<Malformed> for ListError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

/// The certificates revoked for one CA.
#[derive(Debug, Default)]
struct Certificates {
    serials: Vec<RangeInclusive<u64>>,
    /// Each bitmap with the serial of its lowest bit. They are big-endian.
    bitmaps: Vec<(u64, Box<[u8]>)>,
    key_ids: HashSet<Box<[u8]>>,
}

impl Certificates {
    fn contains(&self, certificate: &Certificate) -> bool {
        let serial = certificate.serial();
        let in_bitmap = |(first, bitmap): &(u64, Box<[u8]>)| {
            let bit = usize::try_from(serial.checked_sub(*first)?).ok()?;
            bitmap
                .iter()
                .nth_back(bit / 8)
                .map(|byte| byte >> (bit % 8) & 1 == 1)
        };
        self.key_ids.contains(certificate.key_id())
            || self.serials.iter().any(|range| range.contains(&serial))
            || self
                .bitmaps
                .iter()
                .any(|bitmap| in_bitmap(bitmap) == Some(true))
    }
}

pub(super) const MAGIC: &[u8] = b"SSHKRL\n\0";

const SECTION_CERTIFICATES: u8 = 1;
const SECTION_KEYS: u8 = 2;
const SECTION_SHA1: u8 = 3;
const SECTION_SIGNATURE: u8 = 4;
const SECTION_SHA256: u8 = 5;
const SECTION_EXTENSION: u8 = 255;

const SERIAL_LIST: u8 = 0x20;
const SERIAL_RANGE: u8 = 0x21;
const SERIAL_BITMAP: u8 = 0x22;
const KEY_IDS: u8 = 0x23;
const CERTIFICATE_EXTENSION: u8 = 0x39;
