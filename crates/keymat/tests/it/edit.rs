//! Changing the passphrase and the comment in a key's file.

use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::convert::KeyFormat;
use keymat::private::{EditError, KeyEditor};
use testkit::{Home, Key, PASSPHRASE, assert_has, data, data_text};

use crate::{load, public};

/// A home with a sample key in the file `id`, and that file's path.
fn home_with(sample: &str) -> (Home, PathBuf) {
    let home = Home::new();
    let path = home.copy("id", data(&format!("keys/{sample}")));
    (home, path)
}

#[test]
fn a_new_passphrase_keeps_the_key_and_any_sound_format() {
    for (sample, expected) in [
        ("ecdsa.openssh", KeyFormat::OpenSsh),
        ("ecdsa.pkcs8-scrypt-locked", KeyFormat::Pkcs8),
        ("ecdsa.pem-locked", KeyFormat::Pkcs8),
    ] {
        let (home, path) = home_with(sample);
        let before = load(home.read("id"), PASSPHRASE).unwrap();

        let editor = KeyEditor::open(path).unwrap();
        let format = editor.set_passphrase(Some(&PASSPHRASE.into()), Some(&"new".into()));

        assert_eq!(format.unwrap(), expected);
        let after = load(home.read("id"), "new").unwrap();
        assert_eq!(after.public_line(), before.public_line());
        assert_has(load(home.read("id"), PASSPHRASE).unwrap_err(), "wrong");
    }
}

#[test]
fn a_wrong_passphrase_changes_nothing() {
    let sample = "ed25519.aes256-ctr-locked";
    let (home, path) = home_with(sample);

    let editor = KeyEditor::open(path).unwrap();
    let error = editor.set_passphrase(Some(&"wrong".into()), None);

    assert_has(error.unwrap_err(), "wrong passphrase");
    assert_eq!(home.read("id"), data_text(&format!("keys/{sample}")));
}

#[test]
fn an_authenticated_cipher_is_kept() {
    let (home, path) = home_with("ed25519.aes256-gcm-locked");
    let editor = KeyEditor::open(path).unwrap();
    editor.set_comment(Some(&PASSPHRASE.into()), "new").unwrap();

    let text = home.read("id");
    let start = STANDARD
        .decode(&text.lines().nth(1).unwrap()[..68])
        .unwrap();
    assert_has(String::from_utf8_lossy(&start), "aes256-gcm@openssh.com");
    assert_eq!(load(text, PASSPHRASE).unwrap().comment().as_bytes(), b"new");
}

#[test]
fn text_around_a_key_stays_unless_it_is_secret() {
    const CERTIFICATE: &str = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    let home = Home::new();
    let key = data_text("keys/ecdsa.pem-locked");

    let path = home.write("id", format!("{CERTIFICATE}{key}a note\n"));
    let editor = KeyEditor::open(&path).unwrap();
    editor
        .set_passphrase(Some(&PASSPHRASE.into()), None)
        .unwrap();

    let text = home.read("id");
    assert!(text.starts_with(CERTIFICATE) && text.ends_with("KEY-----\na note\n"));
    let expected = public(data_text("keys/ecdsa.pub"));
    assert_eq!(*load(text, "").unwrap().public_key(), expected);

    for text in [key.repeat(2), format!("{key}priv:\n    9a:9a\n")] {
        home.write("id", text);
        let error = KeyEditor::open(&path).unwrap_err();
        assert!(matches!(error, EditError::OtherSecret(_)), "{error}");
    }
}

#[test]
fn a_key_that_was_replaced_meanwhile_is_not_overwritten() {
    let (home, path) = home_with("ed25519.openssh");
    let editor = KeyEditor::open(path).unwrap();
    home.write("id", Key::new(1).private_file());

    let error = editor.set_comment(None, "new").unwrap_err();

    assert!(matches!(error, EditError::Changed(_)), "{error}");
    assert_eq!(home.read("id"), Key::new(1).private_file());
}

#[test]
fn the_comment_goes_into_both_files_or_neither() {
    let home = Home::new();
    let path = home.write("id", Key::new(1).private_file());
    let set_comment = |comment: &str| KeyEditor::open(&path)?.set_comment(None, comment);

    home.write("id.pub", Key::new(2).to_string());
    assert_has(
        set_comment("new").unwrap_err(),
        "not this key's public half",
    );
    home.write("id.pub", format!("# mine\r\n{} old\r\n", Key::new(1)));
    assert_has(set_comment("a\nb").unwrap_err(), "line break");
    assert_eq!(home.read("id"), Key::new(1).private_file());

    set_comment("new").unwrap();
    let expected = format!("# mine\r\n{} new\r\n", Key::new(1));
    assert_eq!(home.read("id.pub"), expected);
    let key = load(home.read("id"), "").unwrap();
    assert_eq!(key.comment().as_bytes(), b"new");
}

#[test]
fn only_leftover_copies_of_the_same_key_are_deleted() {
    let (home, path) = home_with("ecdsa.pem-locked");
    home.copy(".staged-1", data("keys/ecdsa.pkcs8-locked"));
    home.copy(".staged-2", data("keys/ecdsa.openssh"));
    home.copy(".staged-3", data("keys/rsa.pem-locked"));
    home.copy("backup", data("keys/ecdsa.openssh"));

    let editor = KeyEditor::open(path).unwrap();
    editor
        .set_passphrase(Some(&PASSPHRASE.into()), None)
        .unwrap();

    let names = [".staged-1", ".staged-2", ".staged-3", "backup"];
    let kept = names.map(|name| home.join(name).exists());
    assert_eq!(kept, [false, false, true, true]);
}
