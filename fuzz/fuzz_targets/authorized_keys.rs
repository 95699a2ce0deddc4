//! Parsing loses no byte, strict admits no more than openssh, and a revocation admits nobody.
#![no_main]

use std::sync::LazyLock;

use authkeys::{AuthorizedKeys, Credential, Decision, KeyLine, Policy, Request};
use testkit::{Cert, Key};

/// A key, its certificate, and another key.
static PRESENTED: LazyLock<[Credential; 3]> = LazyLock::new(|| {
    let cert = Cert::user("git").sign(&Key::new(1), &Key::new(9));
    [Key::new(1).to_string(), cert, Key::new(2).to_string()].map(|line| line.parse().unwrap())
});

/// Decides on the file as it would be read back.
fn allowed(keys: &AuthorizedKeys, policy: Policy) -> [bool; 3] {
    let keys = AuthorizedKeys::parse(keys.to_bytes(), "file").unwrap();
    PRESENTED.each_ref().map(|presented| {
        let request =
            Request::new(presented, policy, testkit::at(1 << 30)).from([192, 0, 2, 1].into());
        matches!(keys.decide(&request.user("git")), Decision::Allowed(_))
    })
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(mut keys) = AuthorizedKeys::parse(bytes, "file") else {
        return;
    };
    assert_eq!(keys.to_bytes(), bytes);
    assert!(
        keys.warnings(Policy::OpenSsh)
            .all(|warning| !warning.text().contains(['\n', '\x1b']))
    );
    let before = allowed(&keys, Policy::OpenSsh);
    assert!(
        allowed(&keys, Policy::Strict)
            .iter()
            .zip(before)
            .all(|(strict, open)| !strict || open)
    );

    keys.revoke(&KeyLine::new(PRESENTED[0].clone(), ""));
    assert_eq!(allowed(&keys, Policy::OpenSsh), [false, false, before[2]]);
    if keys.remove(PRESENTED[2].key()).is_empty() {
        assert!(!before[2]);
    }
    assert_eq!(allowed(&keys, Policy::OpenSsh), [false; 3]);
});
