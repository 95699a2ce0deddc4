//! Decodes a KRL.
//!
//! Whatever we do not understand might revoke something, so it fails the whole list. So does
//! whatever OpenSSH's `krl.c` refuses.

use std::collections::HashSet;

use super::{
    CERTIFICATE_EXTENSION, Certificates, FORMAT_VERSION, Header, KEY_IDS, Krl, MAGIC,
    SECTION_CERTIFICATES, SECTION_EXTENSION, SECTION_KEYS, SECTION_SHA1, SECTION_SHA256,
    SECTION_SIGNATURE, SERIAL_BITMAP, SERIAL_LIST, SERIAL_RANGE,
};
use crate::revocation::listed::{is_foreign_key, listed_key};
use crate::revocation::{Authority, ForeignKey, ListError, MAX_LEN};
use crate::wire::{Malformed, Reader};
use crate::{Credential, KeyError, PublicKey};

impl Krl {
    /// Parses the bytes of a KRL's file.
    pub fn parse(bytes: &[u8]) -> Result<Self, ListError> {
        let body = bytes.strip_prefix(MAGIC).ok_or(ListError::NotKrl)?;
        if bytes.len() > MAX_LEN {
            return Err(ListError::TooLarge);
        }

        let mut reader = Reader::new(body);
        let mut krl = Self {
            header: Header::read(&mut reader)?,
            ..Self::default()
        };

        while !reader.is_empty() {
            let kind = reader.u8()?;
            let section = reader.nested()?;

            match kind {
                SECTION_CERTIFICATES => krl.read_certificates(section)?,
                SECTION_KEYS => krl.read_keys(section)?,
                SECTION_SHA1 => read_hashes(section, &mut krl.sha1)?,
                SECTION_SHA256 => read_hashes(section, &mut krl.sha256)?,
                SECTION_SIGNATURE => {
                    // This section alone has two strings: the signer's key, which was read
                    // above, and the signature. OpenSSH skips both too.
                    let _signature = reader.string()?;
                    krl.is_signed = true;
                }
                SECTION_EXTENSION => krl.extensions.push(read_extension(section)?),
                _ => return Err(ListError::Unsupported),
            }
        }

        Ok(krl)
    }

    fn read_certificates(&mut self, mut section: Reader<'_>) -> Result<(), ListError> {
        let authority = read_authority(section.string()?)?;
        let _reserved = section.string()?;

        self.certificates
            .entry(authority)
            .or_default()
            .read(section)
    }

    fn read_keys(&mut self, mut section: Reader<'_>) -> Result<(), Malformed> {
        while !section.is_empty() {
            let blob = section.string()?;
            if let Some(key) = read_key(blob)?
                && key.as_bytes() != blob
            {
                self.respelled_keys.insert(key);
            }
            self.keys.insert(blob.into());
        }
        Ok(())
    }
}

impl Header {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ListError> {
        let format_version = reader.u32()?;
        if format_version != FORMAT_VERSION {
            return Err(ListError::Version(format_version));
        }

        let version = reader.u64()?;
        let generated = reader.u64()?;
        let flags = reader.u64()?;
        let _reserved = reader.string()?;
        let comment = reader.terminated_string()?.into();

        Ok(Self {
            version,
            generated,
            flags,
            comment,
        })
    }
}

impl Certificates {
    /// Adds what the subsections in `section` revoke.
    fn read(&mut self, mut section: Reader<'_>) -> Result<(), ListError> {
        while !section.is_empty() {
            let kind = section.u8()?;
            let subsection = section.nested()?;

            match kind {
                SERIAL_LIST => self.serials.read_list(subsection)?,
                SERIAL_RANGE => self.serials.read_range(subsection)?,
                SERIAL_BITMAP => self.serials.read_bitmap(subsection)?,
                KEY_IDS => self.read_key_ids(subsection)?,
                CERTIFICATE_EXTENSION => self.extensions.push(read_extension(subsection)?),
                _ => return Err(ListError::Unsupported),
            }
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

fn read_authority(blob: &[u8]) -> Result<Authority, ListError> {
    if blob.is_empty() {
        return Ok(Authority::Any);
    }
    if is_foreign_key(blob) {
        return Ok(Authority::Foreign(ForeignKey::new(blob)));
    }

    match Credential::from_bytes(blob).and_then(listed_key) {
        Ok(key) => Ok(Authority::Key(key)),
        Err(KeyError::UnknownType(_)) => Err(ListError::Unsupported),
        Err(_) => Err(ListError::Malformed),
    }
}

/// Decodes a revoked key, or returns `None` for one of a kind that can never log in here.
fn read_key(blob: &[u8]) -> Result<Option<PublicKey>, Malformed> {
    match Credential::from_bytes(blob) {
        Ok(credential) => Ok(Some(credential.key().clone())),
        // OpenSSH does not decode these keys at all, so it does not mind their kind.
        Err(KeyError::Dsa | KeyError::UnknownType(_) | KeyError::RsaSize(_)) => Ok(None),
        Err(_) => Err(Malformed),
    }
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

/// Returns an extension's bytes. None is defined yet, so a critical one cannot be honoured.
fn read_extension(mut section: Reader<'_>) -> Result<Box<[u8]>, ListError> {
    let bytes = section.rest();
    let _name = section.terminated_string()?;
    let is_critical = section.u8()? != 0;
    let _contents = section.string()?;
    section.finish()?;

    if is_critical {
        return Err(ListError::Unsupported);
    }
    Ok(bytes.into())
}

impl From<Malformed> for ListError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}
