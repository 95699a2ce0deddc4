//! Plain revocation lists and KRLs.

use keymat::RevocationList;
use keymat::revocation::{ListError, Subject};
use sha2::Digest;
use testkit::{Cert, Key, data_text, savings, string};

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
