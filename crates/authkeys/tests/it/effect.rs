//! Whether sshd would do what an edit was meant to achieve.

use authkeys::{AuthorizedKeys, NewLine, Obstacle, Selection, TrustFiles, Zone};
use testkit::{Cert, Key, assert_has, at};

use crate::{NOW, expand, parse};

fn new_line(options: &str) -> NewLine {
    NewLine::new(options.as_bytes(), &expand("K1").parse().unwrap()).unwrap()
}

/// Checks a line for K1 that was added to `keys` after `before`, with `later` as the next file.
fn check_added(before: &str, options: &str, later: &str) -> Result<(), Obstacle> {
    let mut files = TrustFiles::new();
    files.add_keys(parse(&format!("{before}\n{options} K1")));
    files.add_keys(AuthorizedKeys::parse(expand(later), "later").unwrap());
    files.check_added(&[new_line(options)], "keys", at(NOW), &Zone::UTC)
}

fn check_removed(text: &str, selected: &str) -> Result<(), Obstacle> {
    let mut files = TrustFiles::new();
    files.add_keys(parse(text));

    let selection = Selection::parse(expand(selected).as_bytes(), "key").unwrap();
    files.check_removed(&selection, at(NOW), &Zone::UTC)
}

#[test]
fn a_new_line_that_sshd_reaches_passes() {
    for (before, options, later) in [
        ("K2", "", "no-pty K1"),
        ("future K1", "no-pty", ""),
        ("expiry-time=\"20010101\" K1", "no-pty", ""),
        ("from=\"10.*\" K1", "from=\"192.0.2.*\",no-pty", ""),
        ("from=\"10.*\",no-pty K1", "", ""),
        ("cert-authority K1", "no-pty", ""),
        ("", "", "permitopen=\"a:no-such-service\" K1"),
    ] {
        assert_eq!(check_added(before, options, later), Ok(()), "{before}");
    }
}

#[test]
fn what_defeats_a_new_line_is_named() {
    for (before, options, later, expected) in [
        ("", "", "@revoked K1", "later:1: the key is revoked"),
        ("from=\"10.*\" K1", "no-pty", "", "keys:1 already admits"),
        ("expiry-time=\"20900101\" K1", "no-pty", "", "keys:1"),
        ("from=\"10.*\" K1", "from=\"10.1.*\",no-pty", "", "keys:1"),
        ("permitopen=\"a:no-such-service\" K1", "", "", "keys:1"),
        ("", "from=\"10.*\"", "K1", "later:1 already admits"),
        ("", "expiry-time=\"20010101\"", "", "expired"),
        ("", "from=\"!10.*\"", "", "can never match"),
        ("", "from=\"10.*, !10.0.0.1\"", "", "space"),
    ] {
        assert_has(check_added(before, options, later).unwrap_err(), expected);
    }
}

#[test]
fn a_later_line_of_the_same_file_may_not_void_the_conditions() {
    let check = |later: &str| {
        let mut files = TrustFiles::new();
        files.add_keys(parse(&format!("from=\"10.*\" K1\n{later}")));
        files.check_added(&[new_line("from=\"10.*\"")], "keys", at(NOW), &Zone::UTC)
    };

    assert_has(check("K1").unwrap_err(), "keys:2 already admits");
    assert_eq!(check("restrict K1"), Ok(()));
}

#[test]
fn a_from_without_an_address_needs_dns() {
    for list in [
        "*.example.org",
        "cafe",
        "10.0.0.0/255.0.0.0",
        "10.0.0.256",
        "10.0.0.1:22",
        "10.0.0.0/200",
        "::ffff:10.0.0.1",
    ] {
        assert!(new_line(&format!("from=\"{list}\"")).needs_dns(), "{list}");
    }
    for list in [
        "*",
        "a.example,10.*",
        "fe80::/10",
        "10.0.0.0/8",
        "10.1",
        "fe80::*%eth0",
    ] {
        assert!(!new_line(&format!("from=\"{list}\"")).needs_dns(), "{list}");
    }
}

#[test]
fn what_still_admits_a_removed_key_is_named() {
    let certificate = Cert::user("git").sign(&Key::new(1), &Key::new(9));
    let expired = Cert {
        validity: 0..1,
        ..Cert::user("git")
    };
    let expired = expired.sign(&Key::new(1), &Key::new(9));

    assert_has(check_removed("K2\nno-pty K1", "K1").unwrap_err(), "keys:2");
    assert_has(
        check_removed("@revoked K1\ncert-authority CA", &certificate).unwrap_err(),
        "keys:2: sshd still admits a certificate",
    );

    assert_eq!(check_removed("# K1\n@revoked K1", "K1"), Ok(()));
    assert_eq!(check_removed("cert-authority K2", &certificate), Ok(()));
    assert_eq!(check_removed("cert-authority CA", &expired), Ok(()));
}
