//! Encodes a KRL.

use std::collections::HashSet;

use super::{
    CERTIFICATE_EXTENSION, Certificates, FORMAT_VERSION, KEY_IDS, Krl, MAGIC, SECTION_CERTIFICATES,
    SECTION_EXTENSION, SECTION_KEYS, SECTION_SHA1, SECTION_SHA256, sorted,
};
use crate::revocation::Authority;
use crate::wire::Writer;

impl Krl {
    /// The bytes of the list's file.
    ///
    /// If the list was signed, the signature is left out, since it covers the old bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut file = MAGIC.to_vec();
        file.extend(FORMAT_VERSION.to_be_bytes());
        file.extend(self.header.version.to_be_bytes());
        file.extend(self.header.generated.to_be_bytes());
        file.extend(self.header.flags.to_be_bytes());
        file.put_string(RESERVED);
        file.put_string(&self.header.comment);

        for (authority, revoked) in &self.certificates {
            put_section(&mut file, SECTION_CERTIFICATES, &revoked.encode(authority));
        }
        put_section(&mut file, SECTION_KEYS, &encode_set(&self.keys));
        put_section(&mut file, SECTION_SHA1, &encode_set(&self.sha1));
        put_section(&mut file, SECTION_SHA256, &encode_set(&self.sha256));
        for extension in &self.extensions {
            put_section(&mut file, SECTION_EXTENSION, extension);
        }

        file
    }
}

impl Certificates {
    fn encode(&self, authority: &Authority) -> Vec<u8> {
        let mut section = Vec::new();
        section.put_string(match authority {
            Authority::Any => b"",
            Authority::Key(key) => key.as_bytes(),
            Authority::Foreign(key) => key.as_bytes(),
        });
        section.put_string(RESERVED);

        self.serials.write(&mut section);
        put_section(&mut section, KEY_IDS, &encode_set(&self.key_ids));
        for extension in &self.extensions {
            put_section(&mut section, CERTIFICATE_EXTENSION, extension);
        }

        section
    }
}

/// Appends a section or a subsection, unless it is empty. The format allows no empty ones.
pub(super) fn put_section(buffer: &mut Vec<u8>, kind: u8, contents: &[u8]) {
    if !contents.is_empty() {
        buffer.push(kind);
        buffer.put_string(contents);
    }
}

/// Encodes strings in ascending order, which the format requires of hashes.
fn encode_set<T: AsRef<[u8]> + Ord>(set: &HashSet<T>) -> Vec<u8> {
    let mut contents = Vec::new();
    for item in sorted(set) {
        contents.put_string(item.as_ref());
    }
    contents
}

const RESERVED: &[u8] = b"";
