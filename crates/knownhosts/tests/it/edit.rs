//! Adding, removing and hashing lines.

use knownhosts::{Document, Host, KeyLine, Marker, Subject};
use proptest::prelude::*;
use testkit::{Cert, Home, Key, assert_has, savings};

use crate::generate::{self, hashed};
use crate::{judge, matches};

fn key(number: u32) -> KeyLine {
    KeyLine::parse(Key::new(number).to_string().as_bytes()).unwrap()
}

fn host(text: &str) -> Host {
    text.parse().unwrap()
}

#[test]
fn appending_hashes_with_a_fresh_salt_after_an_unterminated_line() {
    let home = Home::new();
    let path = home.write("file", format!("old {}", Key::new(3)));
    let added = [1, 2, 1]
        .map(|n| knownhosts::append(&path, &host("H:2222"), key(n).credential.key()).unwrap());

    let text = home.read("file");
    let lines: Vec<_> = text.lines().collect();
    assert_eq!(added, [true, true, false]);
    assert_eq!(lines.len(), 3);
    assert!(lines[1].starts_with("|1|") && lines[1][..31] != lines[2][..31]);
    assert_eq!(judge(&matches(&text, "h:2222"), Key::new(2)), "Known 3");
    assert_eq!(judge(&matches(&text, "old"), Key::new(3)), "Known 1");
}

#[test]
fn fifty_concurrent_appends_lose_no_line() {
    let home = Home::new();
    let path = &home.join("new/known_hosts");

    std::thread::scope(|scope| {
        for n in 0..50 {
            scope.spawn(move || {
                knownhosts::append(path, &host(&format!("h{n}")), key(n).credential.key()).unwrap()
            });
        }
    });

    let text = home.read("new/known_hosts");
    assert_eq!(text.lines().count(), 50);
    #[cfg(unix)]
    assert_eq!(home.mode("new/known_hosts"), 0o600);
    for n in 0..50 {
        let verdict = judge(&matches(&text, &format!("h{n}")), Key::new(n));
        assert!(verdict.starts_with("Known"));
    }
}

#[test]
fn a_revoked_key_or_a_certificate_is_not_added() {
    let mut document = Document::default();
    let all_hosts = "*".parse().unwrap();
    let revocation = Subject::Marked(Marker::Revoked, &all_hosts);
    assert!(document.add(revocation, &key(1)).unwrap());
    assert!(!document.add(revocation, &key(1)).unwrap());

    assert_has(
        document
            .add(Subject::Plain(&host("h")), &key(1))
            .unwrap_err(),
        "revoked for this host on line 1",
    );

    let cert = KeyLine::parse(Cert::host("h").sign(&Key::new(2), &Key::new(9)).as_bytes()).unwrap();
    assert_has(
        document.add(Subject::Plain(&host("h")), &cert).unwrap_err(),
        "certificate",
    );
}

#[test]
fn removing_a_name_keeps_everything_else() {
    let home = Home::new();
    let k = Key::new(1);
    let kept = format!("# h\r\n@revoked h {k}\r\nh* {k}\r\n[h]:2222 {k}\r\nbroken line\r\n");
    let before = format!(
        "\ta,H,b\t{k} note\r\n{} {k}\r\n[h]:22,!x {k}\r\nh,#c {k}\r\n{kept}h {k}",
        hashed("h", 1)
    );
    let path = home.write("file", &before);

    let removal = knownhosts::edit(&path, |document| Ok(document.remove(&host("h")))).unwrap();
    assert_eq!(
        home.read("file"),
        format!("\ta,b\t{k} note\r\n,#c {k}\r\n{kept}")
    );
    assert_eq!(removal.removed, [1, 2, 3, 4, 10]);
    assert_eq!(removal.remaining, [5]);
    assert_eq!(home.read("file.old"), before);
}

#[test]
fn hashing_leaves_what_cannot_be_hashed() {
    let k = Key::new(1);
    let kept = format!(
        "# a\n@revoked c {k}\n*.d {k}\n{} {k}\nbroken line\n",
        hashed("e", 1)
    );
    let mut document = Document::parse(format!("{kept}A,[b]:2222 {k} note")).unwrap();

    let report = document.hash().unwrap();
    assert_eq!(report.names, 2);
    assert_eq!(report.left, 3);

    let text = String::from_utf8(document.to_bytes().into()).unwrap();
    let added: Vec<_> = text.strip_prefix(&kept).unwrap().split('\n').collect();
    assert_eq!(added.len(), 2);
    assert!(
        added
            .iter()
            .all(|line| line.starts_with("|1|") && line.ends_with(&format!(" {k} note")))
    );
    assert_eq!(judge(&matches(&text, "a"), &k), "Known 6");
    assert_eq!(judge(&matches(&text, "b:2222"), &k), "Known 7");
}

proptest! {
    #![proptest_config(testkit::seeded(200))]

    #[test]
    fn parsing_then_writing_changes_no_byte(seed: u64) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let text = generate::file(random, &[Key::new(1).to_string()], 12);

        for (_, bytes) in savings(&text) {
            let mut document = Document::parse(bytes.clone()).unwrap();
            prop_assert!(document.remove(&host("absent")).removed.is_empty());
            prop_assert_eq!(document.to_bytes(), bytes);
        }
        let lines: Vec<_> = text.lines().collect();
        for (number, record) in Document::parse(text.clone()).unwrap().records() {
            prop_assert_eq!(record.to_line(), lines[number - 1].as_bytes());
        }
    }

    #[test]
    fn hashing_or_removing_another_host_changes_no_verdict(seed: u64) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let keys = [1, 2].map(|n| Key::new(n).to_string());
        let text = generate::file(random, &keys, 12);
        let asked = generate::host(random);
        let other = generate::host(random);

        let mut document = Document::parse(text.clone()).unwrap();
        if host(&asked).name() != host(&other).name() {
            document.remove(&host(&other));
        }
        document.hash().unwrap();

        let before = judge(&matches(&text, &asked), &keys[0]);
        let after = judge(&matches(document.to_bytes(), &asked), &keys[0]);
        prop_assert_eq!(&before[..5], &after[..5]);
    }
}

#[test]
fn removing_the_first_line_does_not_hide_the_second() {
    let k = Key::new(1);
    for (before, after) in [
        (
            format!("\u{feff}h {k}\n@revoked * {k}\n"),
            format!("@revoked * {k}\n"),
        ),
        (format!("h {k}\n\0junk\n"), "\n\n\0junk\n".into()),
    ] {
        let mut document = Document::parse(before).unwrap();
        document.remove(&host("h"));
        assert_eq!(document.to_bytes(), after.as_bytes());
        Document::parse(after).unwrap();
    }
}

#[test]
fn a_line_that_openssh_ignores_does_not_count_as_already_there() {
    let k = Key::new(1);
    let long = "x".repeat(1023);
    let all_hosts = "*".parse().unwrap();
    let revocation = Subject::Marked(Marker::Revoked, &all_hosts);

    for (text, subject) in [
        (format!("\u{feff}h {k}\n"), Subject::Plain(&host("h"))),
        (format!("[h]:22 {k}\n"), Subject::Plain(&host("h"))),
        (format!("h,{long} {k}\n"), Subject::Plain(&host("h"))),
        (format!("\u{feff}@revoked * {k}\n"), revocation),
        (format!("@revoked\t* {k}\n"), revocation),
    ] {
        let mut document: Document = text.parse().unwrap();
        assert!(document.add(subject, &key(1)).unwrap(), "{text}");
        assert!(!document.add(subject, &key(1)).unwrap(), "{text}");
    }
}

#[test]
fn hashing_does_not_revive_a_line_that_openssh_ignores() {
    let text = format!("h,{} {}\n", "x".repeat(1023), Key::new(1));
    let mut document: Document = text.parse().unwrap();

    assert_eq!(document.hash().unwrap().left, 1);
    assert_eq!(document.to_bytes(), text.as_bytes());
}
