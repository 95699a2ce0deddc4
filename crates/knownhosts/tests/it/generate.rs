//! Seeded known_hosts files, dense in near misses and in the departures from OpenSSH.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use fastrand::Rng;
use hmac::{Hmac, KeyInit, Mac};
use testkit::Key;

const NAMES: [&str; 6] = [
    "a.example",
    "b.example",
    "a.example.",
    "ab",
    "192.0.2.1",
    "2001:db8::1",
];
const WILD: [&str; 10] = [
    "*",
    "*.example",
    "?.example",
    "a*",
    "192.0.2.*",
    "[*.example]:2222",
    "[a.example]:*",
    "*:2222",
    "[*.example]:22",
    "[ab]:22",
];

pub(crate) fn hashed(name: &str, salt: u8) -> String {
    let digest = Hmac::<sha1::Sha1>::new_from_slice(&[salt; 20])
        .unwrap()
        .chain_update(name)
        .finalize();
    format!(
        "|1|{}|{}",
        STANDARD.encode([salt; 20]),
        STANDARD.encode(digest.into_bytes())
    )
}

/// A host, as known_hosts spells it.
pub(crate) fn host(random: &mut Rng) -> String {
    let name = NAMES[random.usize(..NAMES.len())];
    if random.bool() {
        name.into()
    } else {
        format!("[{name}]:2222")
    }
}

/// Up to `lines` lines about `keys`.
pub(crate) fn file(random: &mut Rng, keys: &[String], lines: usize) -> String {
    let ending = if random.u8(..5) == 0 { "\r\n" } else { "\n" };
    let lines: Vec<_> = (0..random.usize(1..=lines))
        .map(|_| line(random, keys))
        .collect();
    lines.join(ending) + if random.bool() { ending } else { "" }
}

fn line(random: &mut Rng, keys: &[String]) -> String {
    let hosts = match random.u8(..10) {
        0..3 => hashed(&host(random), random.u8(..)),
        _ => (0..random.u8(1..4))
            .map(|_| pattern(random))
            .collect::<Vec<_>>()
            .join(","),
    };

    let key = match random.u8(..20) {
        0 => Key::new(1).to_string().replace("ssh-ed25519", "ssh-future"),
        1 => Key::new(1).to_string().replace("ssh-ed25519", "ssh-rsa"),
        2 => "ssh-ed25519".into(),
        _ => keys[random.usize(..keys.len())].clone(),
    };

    let marker = match random.u8(..20) {
        0 | 1 => "@revoked ",
        2..6 => "@cert-authority ",
        7 => ["@revoked\t", "@cert-authority\t"][random.usize(..2)],
        6 => ["@Revoked ", "# ", "@revoked @revoked "][random.usize(..3)],
        _ => "",
    };

    let indent = &blank(random)[1..];
    let gap = blank(random);
    let comment = if key.contains(' ') && random.bool() {
        " a comment"
    } else {
        ""
    };
    format!("{indent}{marker}{hosts}{gap}{key}{comment}")
}

fn blank(random: &mut Rng) -> &'static str {
    [" ", " ", "\t", " \t "][random.usize(..4)]
}

fn pattern(random: &mut Rng) -> String {
    match random.u8(..12) {
        0..3 => WILD[random.usize(..WILD.len())].into(),
        3 => host(random).to_uppercase(),
        4 => format!("!{}", NAMES[random.usize(..NAMES.len())]),
        5 => format!("![{}]:2222", NAMES[random.usize(..NAMES.len())]),
        _ => host(random),
    }
}
