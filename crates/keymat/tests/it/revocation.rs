//! Plain revocation lists and KRLs.

use keymat::revocation::{ListError, Subject};
use keymat::{KeyLine, RevocationList};
use sha2::Digest;
#[cfg(unix)]
use testkit::Sshd;
use testkit::{Cert, Home, Key, data_text, savings, string};

#[cfg(unix)]
use crate::addresses::logs_in;

fn krl(sections: &[(u8, Vec<u8>)]) -> Vec<u8> {
    let header = [
        b"SSHKRL\n\0\0\0\0\x01".to_vec(),
        vec![0; 24],
        string(""),
        string(""),
    ]
    .concat();
    sections.iter().fold(header, |krl, (kind, body)| {
        [krl, vec![*kind], string(body)].concat()
    })
}

fn by_authority(authority: &[u8], kind: u8, body: Vec<u8>) -> Vec<u8> {
    krl(&[(
        1,
        [string(authority), string(""), vec![kind], string(body)].concat(),
    )])
}

fn check(list: &[u8], line: impl ToString) -> Option<Subject> {
    RevocationList::parse(list)
        .unwrap()
        .check(&line.to_string().parse().unwrap())
        .map(|revocation| revocation.subject)
}

fn cert(serial: u64, authority: u32) -> String {
    Cert {
        serial,
        ..Cert::user("git")
    }
    .sign(&Key::new(1), &Key::new(authority))
}

#[test]
fn a_listed_key_takes_its_certificates_and_those_that_it_signed() {
    for (number, subject) in [(1, Subject::Key), (9, Subject::Authority)] {
        let blob = Key::new(number).blob();
        let binary = [
            (2, blob.clone()),
            (3, sha1::Sha1::digest(&blob).to_vec()),
            (5, sha2::Sha256::digest(&blob).to_vec()),
        ];
        let plain = savings(&format!(
            "# gone\n{}{}\n",
            data_text("keys/refused.dsa.pub"),
            Key::new(number)
        ));
        for list in binary
            .map(|(kind, body)| krl(&[(kind, string(body))]))
            .into_iter()
            .chain(plain.into_iter().map(|s| s.1))
        {
            assert_eq!(check(&list, Key::new(number)), Some(Subject::Key));
            assert_eq!(check(&list, cert(1, 9)), Some(subject));
            assert_eq!(check(&list, Key::new(2)), None);
        }
    }
}

#[test]
fn serials_and_ids_are_scoped_by_their_ca() {
    let numbers = |list: &[u64]| {
        list.iter()
            .flat_map(|n| n.to_be_bytes())
            .collect::<Vec<_>>()
    };
    for (kind, body, expected) in [
        (0x20, numbers(&[3, 5]), vec![3, 5]),
        (0x21, numbers(&[3, 5]), vec![3, 4, 5]),
        (
            0x22,
            [numbers(&[2]), string([0b1, 0b101])].concat(),
            vec![2, 4, 10],
        ),
        (0x23, string("a test"), (0..12).collect()),
    ] {
        let list = by_authority(&Key::new(9).blob(), kind, body.clone());
        assert_eq!(
            (0..12)
                .filter(|&n| check(&list, cert(n, 9)).is_some())
                .collect::<Vec<_>>(),
            expected
        );
        assert_eq!(
            (
                check(&list, cert(expected[0], 8)),
                check(&list, Key::new(1))
            ),
            (None, None)
        );
        assert_eq!(
            check(&by_authority(b"", kind, body), cert(expected[0], 8)),
            Some(Subject::Certificate)
        );
    }
}

#[test]
fn a_list_that_may_hide_a_revocation_is_an_error() {
    let whole = krl(&[(2, string(Key::new(1).blob()))]);
    let error = |bytes: &[u8]| RevocationList::parse(bytes).unwrap_err();
    assert_eq!(error(&whole[..whole.len() - 1]), ListError::Malformed);
    assert_eq!(error(&krl(&[(77, vec![])])), ListError::Unsupported);
    assert_eq!(
        error(&krl(&[(
            255,
            [string("future"), vec![1], string("")].concat()
        )])),
        ListError::Unsupported
    );
    assert_eq!(
        error(&[&whole[..11], &[2], &whole[12..]].concat()),
        ListError::Version(2)
    );

    let mistyped = format!("\n{}", Key::new(1).to_string().replace("ssh-", "shh-"));
    assert!(matches!(
        error(mistyped.as_bytes()),
        ListError::Line { line: 2, .. }
    ));
    assert_eq!(
        check(
            &krl(&[(255, [string("future"), vec![0], string("")].concat())]),
            Key::new(1)
        ),
        None
    );
}

/// Lists that do not name key 1, and whether OpenSSH can read each.
fn odd_lists() -> Vec<(Vec<u8>, bool)> {
    let ca = Key::new(9).blob();
    let other = Key::new(2);
    let future = [string("ssh-future"), string("key")].concat();
    let dsa = data_text("keys/refused.dsa.pub");

    let mut forged = Cert::user("git").blob(&other, &Key::new(9));
    *forged.iter_mut().nth_back(40).unwrap() ^= 1;

    let mut small_ca = Cert::user("git").blob(&other, &Key::new(9));
    let ca_field = string(&ca);
    let start = small_ca
        .windows(ca_field.len())
        .position(|window| window == ca_field)
        .unwrap();
    small_ca.splice(start..start + ca_field.len(), string(rsa_blob(64)));

    let mut commented = krl(&[]);
    commented.truncate(commented.len() - 4);
    commented.extend(string("a\0b"));

    vec![
        (format!("{other}\r\n# comment\r\n").into(), true),
        (
            format!("{dsa}{}", data_text("keys/refused.rsa1024.pub")).into(),
            true,
        ),
        (testkit::line(&rsa_blob(64)).into(), true),
        (Cert::user("git").sign(&other, &Key::new(9)).into(), true),
        (by_authority(&ca, 0x22, bitmap(0, &[2])), true),
        (by_authority(&ca, 0x22, bitmap(u64::MAX, &[1])), true),
        (by_authority(&ca, 0x22, bitmap(1, &[1; 2048])), true),
        (by_authority(&ca, 0x23, string("id\0")), true),
        (krl(&[(2, string(&future))]), true),
        (testkit::line(&future).into(), false),
        (testkit::line(&string("ssh-dss")).into(), false),
        (testkit::line(&forged).into(), false),
        (testkit::line(&small_ca).into(), false),
        (testkit::line(&rsa_blob(2050)).into(), false),
        (dsa[..100].into(), false),
        (format!("\x0c{other}\n").into(), false),
        (format!("host {other}\n").into(), false),
        (by_authority(&ca, 0x20, 0_u64.to_be_bytes().into()), false),
        (
            by_authority(&ca, 0x21, [0, 5].map(u64::to_be_bytes).concat()),
            false,
        ),
        (by_authority(&ca, 0x22, bitmap(0, &[1])), false),
        (by_authority(&ca, 0x22, bitmap(u64::MAX, &[2])), false),
        (by_authority(&ca, 0x22, bitmap(1, &[1; 2049])), false),
        (by_authority(&future, 0x23, string("id")), false),
        (by_authority(&forged, 0x23, string("id")), false),
        (by_authority(&rsa_blob(64), 0x23, string("id")), false),
        (commented, false),
    ]
}

fn bitmap(offset: u64, bits: &[u8]) -> Vec<u8> {
    [offset.to_be_bytes().into(), string(bits)].concat()
}

fn rsa_blob(modulus_len: usize) -> Vec<u8> {
    let modulus = vec![0x7f; modulus_len];
    [string("ssh-rsa"), string([3]), string(modulus)].concat()
}

#[test]
fn a_list_that_openssh_cannot_read_is_an_error() {
    for (index, (list, is_readable)) in odd_lists().into_iter().enumerate() {
        assert_eq!(
            RevocationList::parse(&list).is_ok(),
            is_readable,
            "list {index}"
        );
    }

    let huge = vec![0; 128 * 1024 * 1024 + 1];
    assert_eq!(
        RevocationList::parse(&huge).unwrap_err(),
        ListError::TooLarge
    );
}

#[test]
fn a_line_appended_to_a_list_in_utf16_still_revokes() {
    for head in ["\u{feff}# revoked\r\n", "\u{feff}# revoked"] {
        let mut list: Vec<u8> = head.encode_utf16().flat_map(u16::to_le_bytes).collect();
        list.extend(format!("\n{}\n", Key::new(1)).bytes());
        assert_eq!(check(&list, Key::new(1)), Some(Subject::Key), "{head:?}");
    }
}

#[test]
fn a_certificate_that_is_refused_still_names_its_key() {
    let line = Cert::user("git\0").sign(&Key::new(1), &Key::new(9));
    assert!(line.parse::<KeyLine>().is_err());

    let key = KeyLine::certified_key(line.as_bytes()).unwrap();
    assert_eq!(key.to_string(), Key::new(1).to_string());
}

#[test]
fn a_key_of_a_newer_openssh_leaves_the_list_readable() {
    let newer = testkit::line(&[string("ssh-mldsa44-ed25519@openssh.com"), string("key")].concat());
    let list = format!("{newer}\n{}\n", Key::new(1));
    assert_eq!(check(list.as_bytes(), Key::new(1)), Some(Subject::Key));
}

#[cfg(unix)]
#[test]
#[ignore = "needs ssh, sshd and ssh-keygen"]
fn sshd_reads_the_same_lists_but_for_those_with_a_warning() {
    let home = Home::new();
    let host = home.keygen("host", "-t ed25519");
    home.write(".ssh/known_hosts", format!("* {host}\n"));
    home.write(".ssh/authorized_keys", Key::new(1).to_string());
    home.write("user", Key::new(1).private_file());
    home.chmod("user", 0o600);
    let sshd = Sshd::start(&home, "host", &format!("RevokedKeys {}", home.name("list")));

    for (index, (list, is_readable)) in odd_lists().into_iter().enumerate() {
        home.write("list", list);
        assert_eq!(logs_in(&home, &sshd), is_readable, "list {index}");
    }

    let mut saved = savings(&format!("{}\n", Key::new(2)));
    saved.push(("a blank CRLF line", b"# none\r\n\r\n".to_vec()));
    for (saving, bytes) in saved {
        let path = home.write("list", bytes);
        let warning = RevocationList::load(&path).unwrap().warning(&path);
        assert_eq!(logs_in(&home, &sshd), warning.is_none(), "{saving}");
    }
}
