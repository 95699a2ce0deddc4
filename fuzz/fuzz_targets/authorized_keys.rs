//! Fuzzes authorized_keys files.
//!
//! Parsing loses no byte, the strict policy admits nobody whom the OpenSSH policy refuses, and a
//! key that is revoked or removed is not admitted.

#![no_main]

use std::sync::LazyLock;

use authkeys::{AuthorizedKeys, Credential, Decision, KeyLine, Policy, Request, Zone};
use testkit::{Cert, Key};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut keys) = AuthorizedKeys::parse(bytes, "file") else {
        return;
    };
    assert_eq!(keys.to_bytes(), bytes);

    for warning in keys.warnings(Policy::OpenSsh) {
        assert!(!warning.text().contains(['\n', '\x1b']));
    }

    for (_, entry) in keys.entries() {
        if let Ok(Ok(options)) = entry.map(|entry| entry.options()) {
            assert!(!options.to_string().contains(['\n', '\x1b']));
        }
    }

    let by_openssh = admitted(&keys, Policy::OpenSsh);
    let by_strict = admitted(&keys, Policy::Strict);
    for (strict_admits, openssh_admits) in by_strict.into_iter().zip(by_openssh) {
        assert!(!strict_admits || openssh_admits);
    }

    // Revoking a key shuts out its certificate too, and changes nothing for the other key.
    let [key, _, other_key] = &*PRESENTED;
    let [_, _, other_was_admitted] = by_openssh;
    keys.revoke(&KeyLine::new(key.clone(), ""));
    assert_eq!(
        admitted(&keys, Policy::OpenSsh),
        [false, false, other_was_admitted]
    );

    let removed = keys.remove(other_key.key());
    if removed.is_empty() {
        assert!(!other_was_admitted);
    }
    assert_eq!(admitted(&keys, Policy::OpenSsh), [false; 3]);
});

/// Whether each of [`PRESENTED`] is admitted, after the file has been written and read back.
fn admitted(keys: &AuthorizedKeys, policy: Policy) -> [bool; 3] {
    let keys = AuthorizedKeys::parse(keys.to_bytes(), "file").unwrap();

    PRESENTED.each_ref().map(|credential| {
        let request = Request::new(credential, policy, testkit::at(1 << 30))
            .from([192, 0, 2, 1].into())
            .user("git")
            .zone(Zone::UTC);
        matches!(keys.decide(&request), Decision::Allowed(_))
    })
}

/// A key, its certificate, and another key.
static PRESENTED: LazyLock<[Credential; 3]> = LazyLock::new(|| {
    let cert = Cert::user("git").sign(&Key::new(1), &Key::new(9));
    [Key::new(1).to_string(), cert, Key::new(2).to_string()].map(|line| line.parse().unwrap())
});
