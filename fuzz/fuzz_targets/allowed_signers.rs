//! Fuzzes allowed_signers files.
//!
//! Warnings and denials are safe to print, a signer who is allowed under some name is allowed
//! under that very name, and a revocation always wins.

#![no_main]

use std::path::Path;
use std::sync::LazyLock;

use allowedsigners::{AllowedSigners, Decision, Request, RevocationList, SshSig, Zone};
use keymat::KeyFile;
use testkit::{Cert, Key};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(signers) = AllowedSigners::parse(bytes, "file", Zone::UTC) else {
        return;
    };
    for warning in &signers.warnings() {
        assert_printable(warning.text());
    }
    if let Err(error) = signers.match_principals("alice") {
        assert_printable(&error.to_string());
    }

    for signature in &*SIGNATURES {
        check(&signers, signature);
    }
});

fn check(signers: &AllowedSigners, signature: &SshSig) {
    match signers.decide(&request(signature)) {
        Decision::Allowed(grant) => {
            let name = &grant.principals[0];
            assert!(is_allowed(signers, &request(signature).principal(name)));
        }
        Decision::Denied(denial) => assert_printable(&denial.to_string()),
        Decision::Revoked(_) => panic!("revoked without a list"),
    }

    if let Ok(names) = signers.find_principals(signature, testkit::at(NOW)) {
        assert!((1..=256).contains(&names.len()));
    }

    let with_list = request(signature).revocations(&REVOKED, Path::new("list"));
    assert!(matches!(signers.decide(&with_list), Decision::Revoked(_)));
}

fn is_allowed(signers: &AllowedSigners, request: &Request<'_>) -> bool {
    matches!(signers.decide(request), Decision::Allowed(_))
}

fn request(signature: &SshSig) -> Request<'_> {
    Request::new(signature.identify("git", b"").unwrap(), testkit::at(NOW))
}

fn assert_printable(text: &str) {
    assert!(!text.contains(['\n', '\x1b']));
}

fn signed_by(number: u32) -> SshSig {
    let file = KeyFile::parse(Key::new(number).private_file().as_bytes(), "key").unwrap();
    SshSig::sign(&file.unlock(None).unwrap(), "git", b"").unwrap()
}

/// Signatures by a key and by its certificate.
static SIGNATURES: LazyLock<[SshSig; 2]> = LazyLock::new(|| {
    let certificate = Cert::user("alice").sign(&Key::new(1), &Key::new(9));
    let certified = signed_by(1).with_certificate(certificate.parse().unwrap());
    [signed_by(1), certified.unwrap()]
});

static REVOKED: LazyLock<RevocationList> =
    LazyLock::new(|| Key::new(1).to_string().parse().unwrap());

const NOW: u64 = 1 << 30;
