//! Fuzzes key revocation lists.
//!
//! A certificate is revoked whenever its key or its authority is, and revoking one more key never
//! takes back an earlier revocation. A KRL that we add to still holds all that it held.

#![no_main]

use std::sync::LazyLock;

use keymat::revocation::{Authority, Entry, Krl};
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

    if let Ok(krl) = Krl::parse(bytes) {
        assert_eq!(
            revoked(&krl.to_bytes()),
            Some([key, certificate, authority])
        );
        check_adding(&krl);
    }
});

/// Adds an entry of each kind to `before`, and compares it with the list that is read back.
fn check_adding(before: &Krl) {
    let [key, certificate, authority] = &*PRESENTED;
    let additions = [
        Entry::from(key),
        Entry::from(certificate),
        Entry::Fingerprint(authority.key().fingerprint()),
        Entry::Serials {
            authority: Authority::Key(authority.key().clone()),
            serials: 3..=300,
        },
        Entry::KeyId {
            authority: Authority::Any,
            key_id: b"lost".to_vec(),
        },
    ];

    let mut extended = before.clone();
    for entry in &additions {
        let is_new = !extended.contains(entry);
        assert_eq!(extended.add(entry), Ok(is_new));
    }

    let after = Krl::parse(&extended.to_bytes()).unwrap();
    assert!(additions.iter().all(|entry| after.contains(entry)));
    assert_eq!(after.comment(), before.comment());

    assert_eq!(after.entries(), extended.entries());
    for entry in before.entries().iter().take(MAX_LOOKUPS) {
        assert!(after.contains(entry), "{entry} was lost");
    }
}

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

/// A bitmap holds thousands of entries, and each lookup of a range goes through all of them.
const MAX_LOOKUPS: usize = 64;

const KRL_MAGIC: &[u8] = b"SSHKRL\n\0";
const KRL_SECTION_EXPLICIT_KEY: u8 = 2;
