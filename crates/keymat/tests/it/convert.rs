//! Writing keys in other formats.

use keymat::convert::{KeyFormat, parse_public};
use keymat::{KeyFile, KeyLine, Passphrase};
use testkit::{Cert, Home, Key, assert_has, data_text};

use crate::load;

#[test]
fn what_we_write_is_what_openssl_wrote() {
    for (sample, format) in [("rsa.pem", KeyFormat::Pem), ("rsa.pkcs8", KeyFormat::Pkcs8)] {
        let key = load(data_text("keys/rsa.openssh"), "").unwrap();
        let expected = data_text(&format!("keys/{sample}"));
        assert_eq!(*key.export(format, None).unwrap(), expected.as_bytes());
    }
}

#[test]
fn a_passphrase_encrypts_in_every_format() {
    let key = load(data_text("keys/ecdsa.openssh"), "").unwrap();
    let passphrase = Passphrase::from("secret");

    for format in [KeyFormat::OpenSsh, KeyFormat::Pkcs8, KeyFormat::Pem] {
        let text = key.export(format, Some(&passphrase)).unwrap();
        let file = KeyFile::parse(&text, "key").unwrap();

        assert!(file.is_encrypted(), "{format}");
        let loaded = file.unlock(Some(&passphrase)).unwrap();
        assert_eq!(loaded.public_key(), key.public_key());
    }
}

#[test]
fn a_format_that_cannot_hold_a_key_says_so() {
    let key = load(Key::new(1).private_file(), "").unwrap();
    let error = key.export(KeyFormat::Pem, None).unwrap_err();
    assert_has(
        error,
        "PEM format cannot hold a key of the type ssh-ed25519",
    );
    let error = key.export(KeyFormat::Rfc4716, None).unwrap_err();
    assert_has(error, "only public keys");

    // To write the bare key would lose what makes these what they are.
    let certificate = Cert::user("ada").sign(&Key::new(1), &Key::new(2));
    for line in [certificate, Key::new(1).on_device(1).to_string()] {
        let line: KeyLine = line.parse().unwrap();
        assert_has(line.export(KeyFormat::Pkcs8).unwrap_err(), "cannot hold");

        let text = line.export(KeyFormat::Rfc4716).unwrap();
        assert_eq!(parse_public(&text, "key").unwrap(), line);
    }
}

#[test]
fn a_bad_public_key_is_reported_with_its_line() {
    let line: KeyLine = Key::new(1).to_string().parse().unwrap();
    let good = String::from_utf8(line.export(KeyFormat::Pkcs8).unwrap()).unwrap();

    for (text, cause) in [
        (format!("\n{}", good.replace("MCow", "M!ow")), "key:2: "),
        (good.repeat(2), "holds 2 keys"),
        (Key::new(1).private_file(), "is a private key"),
        (good.replace("PUBLIC KEY", "CERTIFICATE"), "CERTIFICATE"),
    ] {
        assert_has(parse_public(text.as_bytes(), "key").unwrap_err(), cause);
    }
}

#[test]
fn a_continued_comment_keeps_the_space_that_starts_a_line() {
    let mut line: KeyLine = Key::new(1).to_string().parse().unwrap();
    line.comment = "one two".into();
    let text = String::from_utf8(line.export(KeyFormat::Rfc4716).unwrap()).unwrap();

    let continued = text.replace("one two", "one\\\n two");
    let indented = format!("  {}", continued.replace('\n', "\n  "));
    for text in [continued, indented] {
        assert_eq!(parse_public(text.as_bytes(), "key").unwrap(), line);

        let home = Home::new();
        assert_eq!(KeyLine::from_file(home.write("key", text)).unwrap(), line);
    }

    line.comment = format!("a{}b", " ".repeat(200)).as_str().into();
    let text = line.export(KeyFormat::Rfc4716).unwrap();
    assert_eq!(parse_public(&text, "key").unwrap(), line);
}
