//! A revoked key takes its certificates along, and revoking more never admits anyone.
#![no_main]

use std::sync::LazyLock;

use keymat::{Credential, RevocationList};
use testkit::{Cert, Key};

/// A key, its certificate, and the CA.
static PRESENTED: LazyLock<[Credential; 3]> = LazyLock::new(|| {
    let cert = Cert::user("git").sign(&Key::new(1), &Key::new(9));
    [Key::new(1).to_string(), cert, Key::new(9).to_string()].map(|line| line.parse().unwrap())
});

fn revoked(bytes: &[u8]) -> Option<[bool; 3]> {
    let list = RevocationList::parse(bytes).ok()?;
    Some(
        PRESENTED
            .each_ref()
            .map(|credential| list.check(credential).is_some()),
    )
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some([key, certificate, authority]) = revoked(bytes) else {
        return;
    };
    assert!(certificate || !(key || authority));
    if bytes.starts_with(b"SSHKRL\n\0") {
        let section = testkit::string(testkit::string(PRESENTED[0].as_bytes()));
        assert_eq!(
            revoked(&[bytes, &[2], &section].concat()),
            Some([true, true, authority])
        );
    }
});
