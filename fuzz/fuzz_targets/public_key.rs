//! Keys and certificates read back as they are written, and no forged certificate holds.
#![no_main]

use std::sync::LazyLock;

use keymat::{Credential, KeyLine, PublicKey};

/// A CA that signed none of the seeds.
static AUTHORITY: LazyLock<PublicKey> =
    LazyLock::new(|| testkit::Key::new(77).to_string().parse().unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok((_, line)) = KeyLine::parse_prefixed(bytes) {
        assert_eq!(
            KeyLine::parse(&line.to_bytes()).unwrap().credential,
            line.credential
        );
    }
    let Ok(credential) = Credential::from_bytes(bytes) else {
        return;
    };
    assert_eq!(credential.to_string().parse(), Ok(credential.clone()));
    let Some(certificate) = credential.certificate() else {
        return;
    };
    assert!(
        certificate
            .verify_host(&AUTHORITY, "h", testkit::at(0))
            .is_err()
    );
    if certificate
        .verify_user(
            certificate.authority(),
            &[b"git"],
            Some([192, 0, 2, 1].into()),
            testkit::at(0),
        )
        .is_ok()
    {
        assert!(certificate.principals().any(|name| name == b"git"));
    }
});
