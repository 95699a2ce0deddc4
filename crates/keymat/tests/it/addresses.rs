//! The `from=` option and a certificate's `source-address`.

use keymat::Certificate;
use keymat::pattern::{AddressList, AddressMatch};
use testkit::{Cert, Home, Key, at};
#[cfg(unix)]
use testkit::{Run, Sshd};

use crate::public;

/// Lists, and whether sshd admits 127.0.0.1 by them as `from=`, and as `source-address`.
const LISTS: &[(&str, bool, bool)] = &[
    ("127.0.0.1", true, true),
    ("127.1", true, true),
    ("127.0.1", true, true),
    ("2130706433", true, true),
    ("0177.0.0.01", true, true),
    ("127.0/08", true, true),
    ("0x7f.0X1", true, false),
    ("0127.0.0.1", false, false),
    ("127.0.0.1.", false, false),
    ("127.0.0.0.1", false, false),
    ("126.16777217", false, false),
    ("383.0.0.1", false, false),
    ("::ffff:127.0.0.1", false, false),
    ("localhost", false, false),
    (" 127.0.0.1", false, false),
    ("127.0.?.*", true, false),
    ("!10.1", false, false),
    ("*,!127.1", false, false),
    ("*,!0177.0.0.0/8", false, false),
    ("!*.1,127.0.0.1", false, false),
    ("*,!127.0.0.08", true, false),
    ("127.0.0.1,10.0.0.0/255.0.0.0", true, false),
    ("127.0.0.1,10.0.0.0/", true, false),
    ("127.0.0.1,fe80::1%lo", true, false),
    ("127.0.0.1,", false, false),
    ("127.0.0.1,!", false, false),
    ("127.0.0.1,10.1/8", false, false),
    ("127.0.0.1,10.0.0.0/33", false, false),
];

fn check(list: &str, address: &str) -> AddressMatch {
    match list.parse::<AddressList>() {
        Ok(list) => list.check(address.parse().unwrap()),
        Err(_) => AddressMatch::Excluded,
    }
}

fn certificate(source: &'static str) -> String {
    let cert = Cert {
        options: vec![("source-address", source)],
        ..Cert::user("git")
    };
    cert.sign(&Key::new(1), &Key::new(9))
}

#[test]
fn lists_are_matched_as_sshd_matches_them() {
    for &(list, by_from, by_source) in LISTS {
        let expected = if by_from {
            AddressMatch::Included
        } else {
            AddressMatch::Excluded
        };
        assert_eq!(check(list, "127.0.0.1"), expected, "{list}");
        assert_eq!(check(list, "::ffff:127.0.0.1"), expected, "{list}");

        let certificate: Certificate = certificate(list).parse().unwrap();
        let source = Some([127, 0, 0, 1].into());
        let terms = certificate.verify_user(&public(Key::new(9)), &[b"git"], source, at(0));
        assert_eq!(terms.is_ok(), by_source, "{list}");
    }
}

#[test]
fn what_depends_on_the_version_or_the_interface_is_uncertain() {
    for (list, address, expected) in [
        ("*,10.0.0.0/200", "127.0.0.1", AddressMatch::Uncertain),
        ("*,!127.0.0.0/+8", "127.0.0.1", AddressMatch::Uncertain),
        ("*,!fe80::%eth0/64", "fe80::1", AddressMatch::Uncertain),
        ("fe80::/10", "fe80::1", AddressMatch::Uncertain),
        ("*,!fe80::/10", "fe80::1", AddressMatch::Uncertain),
        ("*,!*%eth0", "fe80::1", AddressMatch::Uncertain),
        ("fe80::1%eth0", "fe80::1", AddressMatch::Uncertain),
        ("fe80::1%eth0", "fe80::2", AddressMatch::Excluded),
        ("fe80::?,10.*", "fe80::12", AddressMatch::Excluded),
        ("fe80::?", "fe80::1", AddressMatch::Excluded),
        ("FE80:*", "fe80::1", AddressMatch::Included),
        ("2001:DB8:*", "2001:db8::1", AddressMatch::Included),
    ] {
        assert_eq!(check(list, address), expected, "{list}");
    }
}

#[test]
fn a_source_address_admits_no_link_local_client() {
    let certificate: Certificate = certificate("::/0").parse().unwrap();

    for (address, is_admitted) in [("2001:db8::1", true), ("fe80::1", false)] {
        let source = Some(address.parse().unwrap());
        let terms = certificate.verify_user(&public(Key::new(9)), &[b"git"], source, at(0));
        assert_eq!(terms.is_ok(), is_admitted, "{address}");
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs ssh, sshd and ssh-keygen"]
fn sshd_gives_the_same_answers() {
    let home = Home::new();
    let host = home.keygen("host", "-t ed25519");
    home.write(".ssh/known_hosts", format!("* {host}\n"));
    home.write("user", Key::new(1).private_file());
    home.chmod("user", 0o600);
    let sshd = Sshd::start(&home, "host", "");

    for &(list, by_from, _) in LISTS {
        home.write(
            ".ssh/authorized_keys",
            format!("from=\"{list}\" {}\n", Key::new(1)),
        );
        assert_eq!(logs_in(&home, &sshd), by_from, "from={list}");
    }

    let authority = format!("cert-authority,principals=\"git\" {}\n", Key::new(9));
    home.write(".ssh/authorized_keys", authority);
    for &(list, _, by_source) in LISTS {
        home.write("user-cert.pub", certificate(list));
        assert_eq!(logs_in(&home, &sshd), by_source, "source-address {list}");
    }
}

#[cfg(unix)]
pub(crate) fn logs_in(home: &Home, sshd: &Sshd) -> bool {
    let ran = home
        .command("ssh")
        .args(testkit::ssh_options(home, "user"))
        .args(["-p", &sshd.port.to_string(), "127.0.0.1", "true"])
        .run();

    assert!(
        ran.code == 0 || ran.stderr.contains("Permission denied"),
        "{}",
        ran.stderr
    );
    ran.code == 0
}
