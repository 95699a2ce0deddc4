//! Parsing and verifying certificates.

use keymat::Certificate;
use keymat::cert::{CertificateError as Error, Terms, Timestamp};
use testkit::{Cert, Key, at, data_text};

use crate::public;

fn issue(cert: &Cert) -> Certificate {
    cert.sign(&Key::new(1), &Key::new(9)).parse().unwrap()
}

fn as_user(cert: &Certificate, now: u64) -> Result<Terms, Error> {
    cert.verify_user(
        &public(Key::new(9)),
        &[b"git"],
        Some("192.0.2.1".parse().unwrap()),
        at(now),
    )
}

fn with_options(options: &[(&'static str, &'static str)]) -> Result<Terms, Error> {
    as_user(
        &issue(&Cert {
            options: options.into(),
            ..Cert::user("git")
        }),
        0,
    )
}

#[test]
fn validity_includes_its_start_and_excludes_its_end() {
    let cert = issue(&Cert {
        validity: 100..200,
        ..Cert::user("git")
    });
    assert_eq!(as_user(&cert, 99), Err(Error::NotYetValid(Timestamp(100))));
    assert!(as_user(&cert, 100).is_ok() && as_user(&cert, 199).is_ok());
    assert_eq!(as_user(&cert, 200), Err(Error::Expired(Timestamp(200))));
    assert_eq!(Timestamp(1_709_251_199).to_string(), "2024-02-29T23:59:59Z");
}

#[test]
fn any_time_that_a_certificate_can_hold_is_shown_as_a_date() {
    for (seconds, expected) in [
        (0, "1970-01-01T00:00:00Z"),
        (4_107_542_400, "2100-03-01T00:00:00Z"),
        (12_622_780_799, "2369-12-31T23:59:59Z"),
        (12_622_780_800, "2370-01-01T00:00:00Z"),
        (253_402_300_799, "9999-12-31T23:59:59Z"),
        (253_402_300_800, "10000-01-01T00:00:00Z"),
        (9_223_372_036_854_775_808, "292277026596-12-04T15:30:08Z"),
        (18_446_744_073_709_551_614, "584554051223-11-09T07:00:14Z"),
        (u64::MAX, "forever"),
    ] {
        assert_eq!(Timestamp(seconds).to_string(), expected);
    }
}

#[test]
fn the_role_the_names_and_the_ca_must_fit() {
    assert_eq!(
        as_user(&issue(&Cert::host("git")), 0),
        Err(Error::NotForUser)
    );
    assert_eq!(
        as_user(&issue(&Cert::user("*")), 0),
        Err(Error::WrongPrincipal)
    );
    assert_eq!(
        as_user(
            &issue(&Cert {
                principals: vec![],
                ..Cert::user("")
            }),
            0
        ),
        Err(Error::NoPrincipals)
    );

    let foreign = Cert::user("git")
        .sign(&Key::new(1), &Key::new(8))
        .parse()
        .unwrap();
    assert_eq!(as_user(&foreign, 0), Err(Error::WrongAuthority));

    let as_host = |cert: Cert| issue(&cert).verify_host(&public(Key::new(9)), "a.example", at(0));
    assert_eq!(as_host(Cert::host("*.example")), Ok(()));
    assert_eq!(as_host(Cert::host("A.example")), Err(Error::WrongPrincipal));
    assert_eq!(as_host(Cert::user("a.example")), Err(Error::NotForHost));

    let with_option = Cert {
        options: vec![("force-command", "x")],
        ..Cert::host("a.example")
    };
    assert_eq!(
        as_host(with_option),
        Err(Error::UnknownOption("force-command".into()))
    );
}

#[test]
fn no_byte_can_change_unnoticed() {
    let blob = Cert::user("git").blob(&Key::new(1), &Key::new(9));
    for index in 0..blob.len() {
        let mut changed = blob.clone();
        changed[index] ^= 1;
        assert!(
            Certificate::from_bytes(&changed).map_or(true, |cert| as_user(&cert, 5).is_err()),
            "byte {index}"
        );
    }
}

#[test]
fn critical_options_are_enforced_or_refused() {
    let terms = with_options(&[
        ("force-command", "date"),
        ("source-address", "::1,192.0.2.0/24"),
        ("verify-required", ""),
    ])
    .unwrap();
    assert_eq!(terms.forced_command.as_deref(), Some(&b"date"[..]));
    assert!(terms.presence.verification && terms.permissions.pty && !terms.permissions.user_rc);
    assert!(matches!(
        with_options(&[("source-address", "192.0.3.0/24")]),
        Err(Error::WrongSource(_))
    ));
    assert!(matches!(
        with_options(&[("source-address", "192.0.2.*")]),
        Err(Error::BadOption(_))
    ));
    assert!(matches!(
        with_options(&[("force-command", "a"), ("force-command", "b")]),
        Err(Error::BadOption(_))
    ));
    assert!(matches!(
        with_options(&[("future", "")]),
        Err(Error::UnknownOption(_))
    ));

    let placed = issue(&Cert {
        options: vec![("source-address", "::/0")],
        ..Cert::user("git")
    });
    assert_eq!(
        placed.verify_user(&public(Key::new(9)), &[b"git"], None, at(0)),
        Err(Error::UnknownSource)
    );
    assert!(
        as_user(
            &issue(&Cert {
                extensions: vec!["future"],
                ..Cert::user("git")
            }),
            0
        )
        .is_ok()
    );
}

#[test]
fn the_reported_certificate_is_valid_forever() {
    let [case] = &testkit::reports("certificate")[..] else {
        panic!("expected one case")
    };
    let text = |field: &str| data_text(&format!("reports/{}", case[field].as_str().unwrap()));
    let cert: Certificate = text("file").parse().unwrap();
    assert_eq!(cert.validity().end, Timestamp::FOREVER);

    let names: Vec<_> = cert.principals().collect();
    assert!(
        cert.verify_user(&public(text("ca")), &names, None, at(1 << 39))
            .is_ok()
    );
}
