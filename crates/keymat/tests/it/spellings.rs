//! A key is the same key in every spelling that OpenSSH accepts, and in no other.

use std::collections::HashSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::{Credential, PublicKey, RevocationList};
#[cfg(unix)]
use testkit::Run;
use testkit::{Home, Key, data_text, string};

use crate::public;

/// A line, and the key that OpenSSH reads from it, if any.
struct Spelling {
    line: String,
    key: Option<PublicKey>,
}

#[test]
fn a_spelling_changes_neither_identity_nor_revocation() {
    for Spelling { line, key } in spellings() {
        let parsed = line.parse::<PublicKey>().ok();
        assert_eq!(parsed, key, "{line:?}");

        let list = format!("# revoked\n{line}\n").parse::<RevocationList>();
        let Some(key) = key else {
            assert!(list.is_err(), "{line:?}");
            continue;
        };
        assert!(HashSet::from([parsed.unwrap()]).contains(&key));
        assert!(list.unwrap().check(&Credential::Key(key)).is_some());
    }
}

#[cfg(unix)]
#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_reads_the_same_spellings() {
    let home = Home::new();
    for Spelling { line, key } in spellings() {
        let path = home.write("key.pub", format!("{line}\n"));
        let listed = home.command("ssh-keygen").arg("-lf").arg(path).run().stdout;

        let expected = key.map(|key| key.fingerprint().to_string());
        assert_eq!(listed.split(' ').nth(1), expected.as_deref(), "{line:?}");
    }
}

fn spellings() -> Vec<Spelling> {
    let ed25519 = public(Key::new(1));
    let device = public(Key::new(1).on_device(1));
    let ecdsa = public(data_text("keys/ecdsa.pub"));
    let rsa = public(data_text("keys/rsa.pub"));

    let modulus = fields(&rsa).remove(2);
    let padded =
        [2049, 2050].map(|length| [&vec![0; length - modulus.len()], &modulus[..]].concat());
    let curve = [&fields(&ecdsa)[1][..], b"\0"].concat();

    let text = ecdsa.to_string();
    let (head, tail) = text.split_at(40);

    vec![
        same(&ed25519, with_field(&ed25519, 0, b"ssh-ed25519\0")),
        same(&ed25519, with_field(&ed25519, 0, b"Ed25519")),
        same(&device, with_field(&device, 0, b"ED25519-SK\0")),
        same(&device, with_field(&device, 2, b"ssh:\0")),
        same(&ecdsa, with_field(&ecdsa, 1, &curve)),
        same(&rsa, with_field(&rsa, 0, b"rsa")),
        same(&rsa, with_field(&rsa, 0, b"rsa-sha2-256")),
        same(&rsa, with_field(&rsa, 1, &[0, 0, 1, 0, 1])),
        same(&rsa, with_field(&rsa, 2, &padded[0])),
        same(&rsa, rsa.to_string().replace("ssh-rsa", "rsa-sha2-512")),
        same(&ecdsa, format!("{head}\r\x0b\x0c{tail}")),
        same(&ecdsa, format!("{text}\0 and more")),
        same(&ecdsa, format!(" \t{}", text.replace(' ', "\t \t"))),
        refused(with_field(&ed25519, 0, b"ssh-ed25519\0\0")),
        refused(with_field(&ed25519, 0, b"SSH-ED25519")),
        refused(with_field(&device, 2, b"ssh:\0x")),
        refused(with_field(&ecdsa, 0, b"ECDSA")),
        refused(with_field(&rsa, 2, &padded[1])),
        refused(with_field(&rsa, 2, &modulus[1..])),
        refused(rsa.to_string().replace("ssh-rsa", "RSA")),
        refused(text.trim_end_matches('=').to_owned()),
        refused(format!("{text}=")),
        refused(format!("{text}\rcomment")),
        refused(text.replace(' ', "\r ")),
        refused(with_small_coordinate()),
    ]
}

fn same(key: &PublicKey, line: String) -> Spelling {
    Spelling {
        line,
        key: Some(key.clone()),
    }
}

fn refused(line: String) -> Spelling {
    Spelling { line, key: None }
}

/// The line of `key`, with one of the strings in its blob replaced.
fn with_field(key: &PublicKey, index: usize, value: &[u8]) -> String {
    let mut fields = fields(key);
    fields[index] = value.to_vec();

    let blob: Vec<u8> = fields.iter().flat_map(string).collect();
    format!("{} {}", key.algorithm(), STANDARD.encode(blob))
}

fn fields(key: &PublicKey) -> Vec<Vec<u8>> {
    let mut fields = Vec::new();
    let mut blob = key.as_bytes();

    while let Some((length, rest)) = blob.split_first_chunk() {
        let (field, rest) = rest.split_at(u32::from_be_bytes(*length) as usize);
        fields.push(field.to_vec());
        blob = rest;
    }
    fields
}

/// A point of P-256 whose x is 5.
fn with_small_coordinate() -> String {
    use p256::elliptic_curve::sec1::ToSec1Point;

    let compressed = [&[2], &[0; 31][..], &[5]].concat();
    let point = p256::PublicKey::from_sec1_bytes(&compressed)
        .unwrap()
        .to_sec1_point(false);
    testkit::line(
        &[
            string("ecdsa-sha2-nistp256"),
            string("nistp256"),
            string(point.as_bytes()),
        ]
        .concat(),
    )
}
