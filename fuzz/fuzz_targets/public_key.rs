//! Fuzzes public keys and certificates.
//!
//! Each reads back as it is written, and no forged certificate is accepted.

#![no_main]

use std::sync::LazyLock;

use keymat::{Credential, KeyLine, PublicKey};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok((_, line)) = KeyLine::parse_prefixed(bytes) {
        let read_back = KeyLine::parse(&line.to_bytes()).unwrap();
        assert_eq!(read_back.credential, line.credential);
    }

    let Ok(credential) = Credential::from_bytes(bytes) else {
        return;
    };
    assert_eq!(credential.to_string().parse(), Ok(credential.clone()));

    let Some(certificate) = credential.certificate() else {
        return;
    };
    let now = testkit::at(0);
    assert!(certificate.verify_host(&AUTHORITY, "h", now).is_err());

    // Even its own authority vouches only for the names that the certificate lists.
    let own_authority = certificate.authority();
    let source = Some([192, 0, 2, 1].into());
    let as_git = certificate.verify_user(own_authority, &[b"git"], source, now);
    if as_git.is_ok() {
        assert!(certificate.principals().any(|name| name == b"git"));
    }
});

/// An authority that has signed nothing in the corpus.
static AUTHORITY: LazyLock<PublicKey> =
    LazyLock::new(|| testkit::Key::new(77).to_string().parse().unwrap());
