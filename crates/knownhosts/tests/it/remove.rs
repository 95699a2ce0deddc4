//! Removing by key and by line, and picking keys out of what a user hands over.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use knownhosts::{
    Document, EditError, Fingerprint, Selection, Subject, fingerprints_in, keys_for_host,
};
use testkit::{Cert, Key, data_text};

use crate::generate::hashed;
use crate::{judge, matches};

fn fingerprints(text: &str) -> Vec<Fingerprint> {
    fingerprints_in(text.as_bytes(), "keys").unwrap()
}

fn removed(text: &str, selection: Selection<'_>) -> Vec<usize> {
    let mut document: Document = text.parse().unwrap();
    let removed = document.remove_selected(selection).removed;

    assert!(document.records().count() + removed.len() >= text.lines().count());
    removed
}

#[test]
fn any_key_can_be_removed_from_any_line() {
    let unknown_type = testkit::line(&[testkit::string("ssh-future"), vec![7; 32]].concat());

    for key in [
        Key::new(1).to_string(),
        data_text("keys/refused.rsa1024.pub").trim().into(),
        data_text("keys/refused.dsa.pub").trim().into(),
        unknown_type,
    ] {
        let text = format!(
            "a,b {key}\n{} {key}\r\n@cert-authority * {key}\n@revoked * {key}\na {}\n|1|x {key}",
            hashed("c", 1),
            Key::new(2)
        );
        let keys = fingerprints(&key);

        assert_eq!(removed(&text, Selection::Keys(&keys)), [1, 2, 3, 6]);
        assert_eq!(removed(&text, Selection::Revocations(&keys)), [4]);
        assert_eq!(fingerprints(&format!("# scan\nh {key}\n")), keys);

        let host = "a".parse().unwrap();
        assert_eq!(removed(&text, Selection::HostKeys(&host, &keys)), [1]);
    }
}

#[test]
fn a_certificate_goes_with_its_key() {
    let text = format!("h {}", Cert::host("h").sign(&Key::new(1), &Key::new(9)));
    let keys = fingerprints(&Key::new(1).to_string());
    assert_eq!(removed(&text, Selection::Keys(&keys)), [1]);
}

#[test]
fn lines_are_numbered_before_any_is_deleted() {
    let mut document: Document = "one\n# two\r\nthree\nfour".parse().unwrap();
    document.remove_selected(Selection::Lines(&[3, 1]));
    assert_eq!(document.to_bytes(), b"# two\r\nfour".as_slice());
}

#[test]
fn text_without_a_key_names_none() {
    for text in ["", "not a key", &Key::new(1).private_file()] {
        assert!(fingerprints_in(text.as_bytes(), "keys").is_err(), "{text}");
    }
}

#[test]
fn a_scan_gives_a_host_only_its_own_keys() {
    let key = Key::new(1);
    let scan = format!(
        "a {key}\n[a]:2222 {key}\nb {key}\n{} {key}\n",
        hashed("b", 1)
    );
    let listed = keymat::parse_keys(scan.as_bytes(), "scan").unwrap();

    for (host, expected) in [
        ("a", [1].as_slice()),
        ("a:2222", &[2]),
        ("a:4433", &[1]),
        ("b", &[3, 4]),
        ("c", &[]),
    ] {
        let chosen = keys_for_host(&listed, &host.parse().unwrap());
        let lines: Vec<_> = chosen.iter().map(|key| key.location.line()).collect();
        assert_eq!(lines, expected, "{host}");
    }
}

#[test]
fn a_key_is_found_revoked_and_removed_in_every_spelling() {
    let key = data_text("keys/rsa.pub");
    let blob = STANDARD
        .decode(key.split(' ').nth(1).unwrap().trim())
        .unwrap();
    let name = testkit::string("ssh-rsa");
    let exponent = testkit::string([1, 0, 1]);
    let modulus = &blob[name.len() + exponent.len()..];
    let padded_exponent = testkit::string([0, 0, 1, 0, 1]);

    for spelling in [
        key.trim().replace("ssh-rsa", "rsa-sha2-512"),
        testkit::line(&[&name[..], &padded_exponent, modulus].concat()),
    ] {
        let listed = format!("h {spelling}");
        assert_eq!(judge(&matches(&listed, "h"), &key), "Known 1");
        assert_eq!(removed(&listed, Selection::Keys(&fingerprints(&key))), [1]);

        let revoked = format!("h {key}@revoked * {spelling}");
        assert_eq!(judge(&matches(revoked, "h"), &key), "Revoked 2");
    }
}

#[test]
fn a_revocation_by_a_certificate_that_we_refuse_counts_in_edits() {
    let key = Key::new(1).to_string();
    let refused = Cert::host("h\0").sign(&Key::new(1), &Key::new(9));
    let text = format!("@revoked * {refused}");

    let mut document: Document = text.parse().unwrap();
    let added = document.add(Subject::Plain(&"h".parse().unwrap()), &key.parse().unwrap());
    assert!(matches!(added, Err(EditError::Revoked(1))));

    assert_eq!(
        removed(&text, Selection::Revocations(&fingerprints(&key))),
        [1]
    );
}
