//! Making and extending KRLs.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::ops::RangeInclusive;

use keymat::revocation::{Authority, EditError, Entry, EntryError, Krl};
use keymat::{HashAlgorithm, RevocationList};
#[cfg(unix)]
use testkit::Run;
use testkit::{Cert, Home, Key, assert_has, at, data_text, string};

use crate::public;

fn key(number: u32) -> Entry {
    Entry::Key(public(Key::new(number)))
}

fn serials(serials: RangeInclusive<u64>) -> Entry {
    Entry::Serials {
        authority: Authority::Key(public(Key::new(9))),
        serials,
    }
}

fn cert(serial: u64) -> String {
    let mut cert = Cert::user("git");
    cert.serial = serial;
    cert.sign(&Key::new(1), &Key::new(9))
}

fn section(kind: u8, contents: impl AsRef<[u8]>) -> Vec<u8> {
    [vec![kind], string(contents)].concat()
}

fn certificates(authority: &[u8], subsections: &[Vec<u8>]) -> Vec<u8> {
    section(
        1,
        [string(authority), string(""), subsections.concat()].concat(),
    )
}

fn numbers(numbers: &[u64]) -> Vec<u8> {
    numbers
        .iter()
        .flat_map(|number| number.to_be_bytes())
        .collect()
}

/// A list of version 41, with a flag and a comment.
fn file(sections: &[Vec<u8>]) -> Vec<u8> {
    [
        b"SSHKRL\n\0\0\0\0\x01".to_vec(),
        numbers(&[41, 1000, 4]),
        string(""),
        string("ask ops"),
        sections.concat(),
    ]
    .concat()
}

#[test]
fn a_list_keeps_every_kind_of_section() {
    let dsa = ["ssh-dss", "\x01", "\x02", "\x03", "\x04"]
        .map(string)
        .concat();
    let extension = [string("a@example.org"), vec![0], string("kept")].concat();
    let bitmap = [numbers(&[20]), string([0, 0b1000_0101])].concat();

    let sections = [
        certificates(b"", &[section(0x23, string("anyone's"))]),
        certificates(
            &Key::new(9).blob(),
            &[
                section(0x21, numbers(&[5, 7])),
                section(0x20, numbers(&[1, 3])),
                section(0x22, bitmap),
                section(0x39, &extension),
            ],
        ),
        certificates(&dsa, &[section(0x20, numbers(&[8]))]),
        section(2, [string(&dsa), string(string("a-later-type"))].concat()),
        section(3, string([3; 20])),
        section(5, string([5; 32])),
        section(255, &extension),
    ];
    let before = Krl::parse(&file(&sections)).unwrap();
    assert_eq!(before.to_bytes(), file(&sections));
    assert_eq!(before.entries().len(), 12);

    let home = Home::new();
    let path = home.write("krl", file(&sections));
    Krl::add_to_file(&path, &[key(2)], at(2000)).unwrap();

    let after = Krl::load(&path).unwrap();
    let mut entries = after.entries();
    entries.retain(|entry| *entry != key(2));
    assert_eq!(entries, before.entries());
    assert!(after.contains(&key(2)));
    assert_eq!(after.version(), 42);
    assert_eq!(after.generated().0, 2000);
    assert_eq!(after.comment(), b"ask ops");
    #[cfg(unix)]
    assert_eq!(home.mode("krl"), 0o600);
}

#[test]
fn what_openssh_would_refuse_is_not_added() {
    let md5 = public(Key::new(1)).fingerprint_with(HashAlgorithm::Md5);
    let backwards = RangeInclusive::new(9, 5);
    let nul = Entry::KeyId {
        authority: Authority::Any,
        key_id: b"a\0b".to_vec(),
    };

    let unknown = Krl::parse(&file(&[section(2, string(string("a-later-type")))])).unwrap();
    let Entry::ForeignKey(unknown) = unknown.entries().remove(0) else {
        panic!("the key has an unknown type");
    };
    let by_unknown = Entry::Serials {
        authority: Authority::Foreign(unknown),
        serials: 1..=1,
    };

    for (entry, expected) in [
        (serials(0..=0), EntryError::SerialZero),
        (serials(0..=5), EntryError::SerialZero),
        (
            serials(backwards.clone()),
            EntryError::EmptyRange(backwards),
        ),
        (nul, EntryError::KeyId),
        (Entry::Fingerprint(md5), EntryError::Md5),
        (by_unknown, EntryError::UnknownAuthority),
    ] {
        let mut krl = Krl::new();
        assert_eq!(krl.add(&entry), Err(expected));
        assert_eq!(krl.to_bytes(), Krl::new().to_bytes());
    }
}

#[test]
fn only_a_change_makes_a_new_version() {
    let home = Home::new();
    let path = home.join("krl");
    let add = |entries: &[Entry]| Krl::add_to_file(&path, entries, at(1)).unwrap();

    assert_eq!(add(&[serials(1..=4), serials(5..=9)]).version, 1);
    #[cfg(unix)]
    assert_eq!(home.mode("krl"), 0o644);

    let report = add(&[serials(3..=7)]);
    assert_eq!(report.already_listed, [serials(3..=7)]);
    assert_eq!(report.version, 1);

    assert_eq!(add(&[serials(3..=u64::MAX)]).version, 2);
    assert_eq!(Krl::load(&path).unwrap().entries(), [serials(1..=u64::MAX)]);
}

#[test]
fn a_key_that_openssh_would_not_recognise_is_added_again() {
    // OpenSSH compares bytes, so a certificate among the keys revokes nothing there.
    let blob = Cert::user("git").blob(&Key::new(1), &Key::new(9));
    let mut krl = Krl::parse(&file(&[section(2, string(blob))])).unwrap();

    assert_eq!(krl.add(&key(1)), Ok(true));
}

#[test]
fn only_a_sound_krl_or_an_empty_file_is_extended() {
    let home = Home::new();
    let whole = file(&[section(2, string(Key::new(1).blob()))]);
    let signature = [section(4, Key::new(9).blob()), string("signature")].concat();

    for (contents, message) in [
        (
            Key::new(1).to_string().into_bytes(),
            "not a binary key revocation list",
        ),
        (
            Key::new(1).private_file().into_bytes(),
            "not a binary key revocation list",
        ),
        (whole[..whole.len() - 1].to_vec(), "damaged or cut short"),
        (file(&[section(77, "later")]), "does not understand"),
        (file(&[signature]), "is signed"),
    ] {
        let path = home.write("krl", &contents);
        assert_has(
            Krl::add_to_file(&path, &[key(2)], at(1)).unwrap_err(),
            message,
        );
        assert_eq!(fs::read(path).unwrap(), contents);
    }

    let path = home.write("krl", "");
    Krl::add_to_file(&path, &[key(2)], at(1)).unwrap();
    assert_eq!(Krl::load(path).unwrap().entries(), [key(2)]);
}

#[cfg(unix)]
#[test]
fn a_link_is_followed_but_never_to_a_new_file() {
    let home = Home::new();
    let link = home.join("link");
    std::os::unix::fs::symlink("target", &link).unwrap();

    let result = Krl::add_to_file(&link, &[key(1)], at(1));
    assert!(matches!(result, Err(EditError::File(_))));
    assert!(!home.join("target").exists());

    home.write("target", "");
    Krl::add_to_file(&link, &[key(1)], at(1)).unwrap();
    assert!(link.is_symlink());
    assert_eq!(Krl::load(home.join("target")).unwrap().entries(), [key(1)]);
}

#[test]
fn editors_at_the_same_moment_lose_nothing() {
    let home = Home::new();
    let path = home.join("krl");

    std::thread::scope(|scope| {
        for number in 0..8 {
            let path = &path;
            scope.spawn(move || Krl::add_to_file(path, &[key(number)], at(1)).unwrap());
        }
    });

    let krl = Krl::load(path).unwrap();
    assert_eq!(krl.entries().len(), 8);
    assert_eq!(krl.version(), 8);
}

#[cfg(unix)]
#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_obeys_its_own_random_lists_after_we_extend_them() {
    const HIGHEST: u64 = 150;

    let home = Home::new();
    home.write("ca.pub", Key::new(9).to_string());
    let names: Vec<_> = (1..=HIGHEST).map(|serial| serial.to_string()).collect();
    for serial in 1..=HIGHEST {
        home.write(&serial.to_string(), cert(serial));
    }

    let mut rng = fastrand::Rng::with_seed(testkit::seed(12));
    for case in 0..testkit::cases(20) {
        let mut expected = BTreeSet::new();
        let mut pick = |longest: u64| {
            let first = rng.u64(1..=HIGHEST);
            let range = first..=HIGHEST.min(first + rng.u64(..longest));
            expected.extend(range.clone());
            range
        };

        // ssh-keygen puts many single serials in a bitmap, and a few in a list.
        let mut specification = String::new();
        for _ in 0..=case % 5 * 10 {
            writeln!(specification, "serial: {}", pick(1).start()).unwrap();
        }
        home.write("specification", specification);
        home.sh("ssh-keygen -q -k -f krl -s ca.pub specification");

        for longest in [1, 1, 3, 40, 10] {
            Krl::add_to_file(home.join("krl"), &[serials(pick(longest))], at(1)).unwrap();
        }

        let mut query = home.command("ssh-keygen");
        let answers = query
            .args(["-Q", "-f", "krl"])
            .args(&names)
            .run()
            .exits(1)
            .stdout;
        let theirs: BTreeSet<u64> = (1..)
            .zip(answers.lines())
            .filter(|(_, answer)| answer.ends_with("REVOKED"))
            .map(|(serial, _)| serial)
            .collect();
        assert_eq!(theirs, expected, "case {case}");

        let mut ours = BTreeSet::new();
        for entry in Krl::load(home.join("krl")).unwrap().entries() {
            let Entry::Serials { serials, .. } = entry else {
                panic!("only serials were revoked");
            };
            ours.extend(serials);
        }
        assert_eq!(ours, expected, "case {case}");
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_still_lists_all_that_it_revoked() {
    let home = Home::new();
    home.write("ca.pub", Key::new(9).to_string());
    let specification = format!(
        "key: {}\nkey: {}\nsha1: {}\nsha256: {}\nserial: 7-9\nid: old\n",
        data_text("keys/refused.dsa.pub").trim(),
        data_text("keys/refused.rsa1024.pub").trim(),
        Key::new(3),
        Key::new(4),
    );
    home.write("specification", specification);
    home.sh("ssh-keygen -q -k -f krl -s ca.pub specification
         echo 'id: by any CA' | ssh-keygen -q -k -u -f krl -s none -");
    let before = home.sh("ssh-keygen -Q -l -f krl | grep -v -e '^# KRL version' -e '^# Generated'");

    // The widest range, and more scattered serials than fit in one of OpenSSH's bitmaps.
    let mut entries = vec![key(5), serials(100_000..=u64::MAX)];
    entries.extend(
        (1000..20_000)
            .step_by(4)
            .map(|serial| serials(serial..=serial)),
    );
    Krl::add_to_file(home.join("krl"), &entries, at(1)).unwrap();

    let after = home.sh("ssh-keygen -Q -l -f krl");
    for line in before.lines() {
        assert_has(&after, line);
    }

    let list = RevocationList::from_file(home.join("krl")).unwrap();
    for (line, is_revoked) in [
        (Key::new(5).to_string(), true),
        (cert(19_996), true),
        (cert(19_997), false),
        (cert(u64::MAX), true),
    ] {
        assert_eq!(list.check(&line.parse().unwrap()).is_some(), is_revoked);
        home.write("asked", line);
        let mut query = home.command("ssh-keygen");
        query
            .args(["-Q", "-f", "krl", "asked"])
            .run()
            .exits(is_revoked.into());
    }
}
