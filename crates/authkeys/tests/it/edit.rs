//! Adding, removing and revoking keys.

use authkeys::{AuthorizedKeys, Fingerprint, KeyLine, NewLine, Selection};
use proptest::prelude::*;
use testkit::{Cert, Home, Key, assert_has, data_text, savings};

use crate::{expand, generate, parse};

fn key(line: &str) -> KeyLine {
    KeyLine::parse(expand(line).as_bytes()).unwrap()
}

fn text(keys: &AuthorizedKeys) -> String {
    String::from_utf8(keys.to_bytes().into()).unwrap()
}

#[test]
fn adding_twice_adds_once() {
    let mut keys = parse("# mine \r\nK2");
    let added = [b"from=\"10.*\"", b"from=\"10.*\"", &b""[..]]
        .map(|options| keys.add(options, &key("K1 me")).unwrap());
    assert_eq!(added, [true, false, true]);
    assert_eq!(
        text(&keys),
        expand("# mine \r\nK2 ").trim().to_owned()
            + &expand("\r\nfrom=\"10.*\" K1 me\r\nK1 me\r\n")
    );
}

#[test]
fn nothing_useless_or_smuggled_is_added() {
    let mut keys = parse("@revoked K2\nK1\n");
    let cert = Cert::user("git").sign(&Key::new(3), &Key::new(9));
    let weak = data_text("keys/refused.rsa1024.pub");

    for (options, line, cause) in [
        ("", "K2", "keys:1: the key is revoked"),
        ("restrict", "K1", "keys:2 already admits"),
        ("future", "CA", "unknown option"),
        ("command=\"a\nb\"", "CA", "line break"),
        (&expand("K2"), "CA", "unknown option"),
        ("", &cert, "certificate"),
        ("", &weak, "1024 bits"),
    ] {
        assert_has(keys.add(options.as_bytes(), &key(line)).unwrap_err(), cause);
    }
    assert_eq!(text(&keys), expand("@revoked K2\nK1\n"));

    keys.add(b"", &KeyLine::new(key("CA").credential, &*expand("a\nK2")))
        .unwrap();
    assert_eq!(keys.entries().count(), 3);
}

#[test]
fn removing_keeps_revocations_and_every_other_byte() {
    let mut keys = parse("K1\n# K1\nfuture K1\n  K2 \r\n@revoked K1\ngarbage");
    assert_eq!(keys.remove(key("K1").credential.key()), [1, 3]);
    assert_eq!(text(&keys), expand("# K1\n  K2 \r\n@revoked K1\ngarbage"));
}

#[test]
fn revoking_also_disables_the_lines_that_sshd_would_obey() {
    let home = Home::new();
    let before = expand("no-pty K1 a\ncert-authority CA\nK1");
    let path = home.write("keys", &before);
    let revoke = || authkeys::edit(&path, |keys| Ok(keys.revoke(&key("K1 lost")))).unwrap();

    let first = revoke();
    assert!(first.added);
    assert_eq!(first.disabled, [1, 3]);
    assert!(first.authorities_remain);

    let second = revoke();
    assert!(!second.added);
    assert!(second.disabled.is_empty());

    assert_eq!(
        home.read("keys"),
        expand("# revoked: no-pty K1 a\ncert-authority CA\n# revoked: K1\n@revoked K1 lost\n")
    );
    assert_eq!(home.read("keys.old"), before);
}

#[test]
fn fifty_concurrent_additions_lose_no_line() {
    let home = Home::new();
    let path = &home.join("keys");

    std::thread::scope(|scope| {
        for n in 0..50 {
            scope.spawn(move || {
                authkeys::edit(path, |keys| keys.add(b"", &key(&Key::new(n).to_string()))).unwrap()
            });
        }
    });

    let text = home.read("keys");
    assert!(text.lines().count() == 50 && (0..50).all(|n| text.contains(&Key::new(n).to_string())));
}

proptest! {
    #![proptest_config(testkit::seeded(200))]

    #[test]
    fn parsing_then_writing_changes_no_byte(seed: u64) {
        let absent = key(&Key::new(77).to_string());
        for (_, bytes) in savings(&generate::file(&mut fastrand::Rng::with_seed(seed))) {
            let mut keys = AuthorizedKeys::parse(bytes.clone(), "keys").unwrap();
            prop_assert!(keys.remove(absent.credential.key()).is_empty());
            prop_assert_eq!(keys.to_bytes(), bytes);
        }
    }
}

#[test]
fn revoking_finds_every_spelling_that_sshd_reads() {
    let line = expand("K1");
    let mut keys = parse(&format!(
        "{line}\x0c\n{}\r{}\n\u{feff}@revoked {line}",
        &line[..30],
        &line[30..]
    ));

    let report = keys.revoke(&key("K1"));
    assert_eq!(report.disabled, [1, 2]);
    assert!(!report.added);
}

#[test]
fn a_key_that_we_cannot_parse_is_still_removed() {
    let dsa = data_text("keys/refused.dsa.pub");
    let relabelled = expand("K1").replace("ssh-ed25519 ", "ssh-future ");
    let mut keys = parse(&format!("no-pty {}\nK2\n{relabelled}\n", dsa.trim()));

    assert_eq!(keys.remove(key("K1").credential.key()), [3]);
    assert_eq!(
        keys.remove_all(&Selection::parse(dsa.as_bytes(), "dsa.pub").unwrap()),
        [1]
    );
    assert_eq!(text(&keys), expand("K2\n"));
}

#[test]
fn a_fingerprint_selects_the_key_that_a_file_lists() {
    let mut keys = parse("K2\nK1 laptop\n");
    let fingerprint: Fingerprint = key("K1").credential.key().fingerprint();

    let mut selection = Selection::from(fingerprint);
    selection.complete_from(&keys);
    assert_eq!(keys.revoke_all(&selection).unwrap().disabled, [2]);
    assert_eq!(
        text(&keys),
        expand("K2\n# revoked: K1 laptop\n@revoked K1 laptop\n")
    );
}

#[test]
fn lines_are_removed_by_number_all_or_none() {
    let mut keys = parse("garbage\nK1 a\r\n@revoked K2");

    assert_has(keys.remove_lines(&[1, 4]).unwrap_err(), "keys:4");
    assert_has(keys.remove_lines(&[0]).unwrap_err(), "no such line");
    assert_eq!(keys.entries().count(), 3);

    keys.remove_lines(&[3, 1]).unwrap();
    assert_eq!(text(&keys), expand("K1 a\r\n"));
}

#[test]
fn several_keys_are_added_all_or_none() {
    let lines = ["K1", "K1", "K2"].map(|line| NewLine::new(b"", &key(line)).unwrap());

    let mut keys = parse("@revoked K2\n");
    assert_has(keys.add_all(&lines).unwrap_err(), "revoked");
    assert_eq!(keys.entries().count(), 1);

    let mut keys = parse("");
    assert_eq!(keys.add_all(&lines).unwrap(), [true, false, true]);
    assert_eq!(text(&keys), expand("K1\nK2\n"));
}

#[test]
fn several_keys_are_added_where_sshd_sees_them_in_any_encoding() {
    let lines = ["K1", "K2"].map(|line| NewLine::new(b"", &key(line)).unwrap());

    for (saving, bytes) in savings(&expand("CA\n")) {
        let mut keys = AuthorizedKeys::parse(bytes, "keys").unwrap();
        keys.add_all(&lines).unwrap();

        let bytes = keys.to_bytes();
        let written = String::from_utf8_lossy(&bytes);
        let last: Vec<_> = written.lines().rev().take(2).collect();
        assert_eq!(last, [expand("K2"), expand("K1")], "{saving}");
    }
}
