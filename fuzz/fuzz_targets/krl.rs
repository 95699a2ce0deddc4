//! Fuzzes key revocation lists.
//!
//! A certificate is revoked whenever its key or its authority is, and revoking one more key never
//! takes back an earlier revocation.

#![no_main]

use std::sync::LazyLock;

use keymat::{Credential, RevocationList};
use testkit::{Cert, Key};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some([key, certificate, authority]) = revoked(bytes) else {
        return;
    };
    if key || authority {
        assert!(certificate);
    }

    // A list in the binary format can be extended by appending a section (PROTOCOL.krl).
    if bytes.starts_with(KRL_MAGIC) {
        let section = testkit::string(testkit::string(PRESENTED[0].as_bytes()));
        let extended = [bytes, &[KRL_SECTION_EXPLICIT_KEY], &section].concat();
        assert_eq!(revoked(&extended), Some([true, true, authority]));
    }
});

/// Whether the list in `bytes` revokes each of [`PRESENTED`], or `None` if it is not a valid list.
fn revoked(bytes: &[u8]) -> Option<[bool; 3]> {
    let list = RevocationList::parse(bytes).ok()?;
    let credentials = PRESENTED.each_ref();
    Some(credentials.map(|credential| list.check(credential).is_some()))
}

/// A key, its certificate, and the certificate's authority.
static PRESENTED: LazyLock<[Credential; 3]> = LazyLock::new(|| {
    let cert = Cert::user("git").sign(&Key::new(1), &Key::new(9));
    [Key::new(1).to_string(), cert, Key::new(9).to_string()].map(|line| line.parse().unwrap())
});

const KRL_MAGIC: &[u8] = b"SSHKRL\n\0";
const KRL_SECTION_EXPLICIT_KEY: u8 = 2;
