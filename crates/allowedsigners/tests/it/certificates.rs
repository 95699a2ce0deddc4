//! Signatures that carry a certificate.

use std::path::Path;

use allowedsigners::{Decision, Reason, RevocationList, SshSig};
use keymat::cert::{CertificateError, Timestamp};
use testkit::{Cert, Key};

use crate::{NOW, names, request, signed_by, signers};

#[test]
fn a_name_must_be_in_both_the_line_and_the_certificate() {
    let signature = certified(Cert {
        principals: vec!["alice".into(), "root".into(), "anne".into()],
        ..Cert::user("")
    });
    let signers = signers("a*,bob cert-authority CA");
    let as_principal = |name: &str| names(signers.decide(&request(&signature).principal(name)));

    assert_eq!(as_principal("alice").unwrap(), "alice");
    assert_eq!(
        as_principal("root"),
        Err(Reason::WrongPrincipal("root".into()))
    );
    assert_eq!(
        as_principal("bob"),
        Err(CertificateError::WrongPrincipal.into())
    );
    assert_eq!(
        names(signers.decide(&request(&signature))).unwrap(),
        "alice,anne"
    );
}

#[test]
fn the_certificate_must_be_valid() {
    let alice = || Cert::user("alice");

    for (cert, expected) in [
        (Cert::host("alice"), CertificateError::NotForUser.into()),
        (
            Cert {
                validity: 0..NOW,
                ..alice()
            },
            CertificateError::Expired(Timestamp(NOW)).into(),
        ),
        (
            Cert {
                validity: NOW + 1..u64::MAX,
                ..alice()
            },
            CertificateError::NotYetValid(Timestamp(NOW + 1)).into(),
        ),
        (
            Cert {
                principals: Vec::new(),
                ..alice()
            },
            CertificateError::NoPrincipals.into(),
        ),
        (
            Cert {
                options: vec![("force-command", "true")],
                ..alice()
            },
            Reason::CriticalOption("force-command".into()),
        ),
    ] {
        let signature = certified(cert);
        let signers = signers("* cert-authority CA");

        let found = signers.find_principals(&signature, testkit::at(NOW));
        assert_eq!(found.unwrap_err().reason, expected);
        assert_eq!(names(signers.decide(&request(&signature))), Err(expected));
    }
}

#[test]
fn only_a_line_of_the_right_kind_vouches_for_a_certificate() {
    let signature = certified(Cert::user("alice"));
    let decide = |text: &str| names(signers(text).decide(&request(&signature)));

    assert_eq!(decide("alice CA"), Err(Reason::NotAuthority));
    assert_eq!(decide("alice KEY"), Err(Reason::OtherForm));
    assert_eq!(
        decide("alice cert-authority KEY"),
        Err(Reason::OnlyAuthority)
    );
    assert_eq!(
        decide("alice cert-authority OTHER"),
        Err(Reason::UnknownAuthority)
    );
    assert_eq!(
        decide("alice cert-authority,namespaces=\"file\" CA"),
        Err(Reason::WrongNamespace("git".into()))
    );
    assert_eq!(
        decide(&format!("bob {}", signature.credential())).unwrap(),
        "bob"
    );
}

#[test]
fn verify_required_needs_a_security_key_that_verified_its_user() {
    let cert = Cert {
        options: vec![("verify-required", "")],
        ..Cert::user("alice")
    };

    for (flags, expected) in [(1, Err(Reason::NotVerified)), (5, Ok("alice".to_owned()))] {
        let key = Key::new(1).on_device(flags);
        let certificate = cert.sign(&key, &Key::new(9)).parse().unwrap();
        let signature = signed_by(key).with_certificate(certificate).unwrap();

        let decision = signers("* cert-authority CA").decide(&request(&signature));
        assert_eq!(names(decision), expected);
    }
}

#[test]
fn revoking_the_key_or_the_ca_revokes_the_certificate() {
    let signature = certified(Cert::user("alice"));

    for number in [1, 9] {
        let list: RevocationList = Key::new(number).to_string().parse().unwrap();
        let request = request(&signature).revocations(&list, Path::new("revoked"));

        let decision = signers("* cert-authority CA").decide(&request);
        assert!(matches!(decision, Decision::Revoked(_)), "{decision:?}");
    }
}

/// A signature by key 1, with `cert` as key 9 issued it.
fn certified(cert: Cert) -> SshSig {
    let certificate = cert.sign(&Key::new(1), &Key::new(9)).parse().unwrap();
    signed_by(Key::new(1))
        .with_certificate(certificate)
        .unwrap()
}
