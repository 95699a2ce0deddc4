//! Public keys, their files and signatures, and patterns.

use keymat::pattern::{Network, glob};
use keymat::{
    Fingerprint, HashAlgorithm, KeyError, KeyLine, Presence, PublicKey, Signature, Signer,
    VerifyError,
};
use proptest::prelude::*;
use testkit::{Home, Key, assert_has, data_text, savings, string};

use crate::{load, public};

fn signature(blob: Vec<u8>) -> Signature {
    Signature::from_bytes(&blob).unwrap()
}

#[test]
fn public_files_read_however_they_were_saved() {
    let home = Home::new();
    let expected = KeyLine::parse(data_text("keys/rsa.pub").as_bytes()).unwrap();
    let wrapped = data_text("keys/rsa.rfc4716").replace("a test key", "a te\\\nst key");
    for text in [
        data_text("keys/rsa.pub"),
        data_text("keys/rsa.rfc4716"),
        wrapped,
    ] {
        for (saving, bytes) in savings(&text) {
            assert_eq!(
                keymat::read_public_key(&home.write("key", bytes)).unwrap(),
                expected,
                "{saving}"
            );
        }
    }

    for (text, cause) in [
        (Key::new(1).private_file(), "is a private key"),
        (
            format!("{}\n{}\n", Key::new(1), Key::new(2)),
            "holds 2 keys",
        ),
        (
            format!("\n{}", data_text("keys/refused.dsa.pub")),
            "key:2: DSA",
        ),
    ] {
        assert_has(
            keymat::read_public_key(&home.write("key", text)).unwrap_err(),
            cause,
        );
    }
}

#[test]
fn a_bad_line_names_its_fault() {
    let key = Key::new(1).to_string();
    let blob = Key::new(1).blob();
    for (line, cause) in [
        (
            key.replace("ssh-ed25519", "ssh-rsa"),
            "labelled ssh-rsa but is ssh-ed25519",
        ),
        (
            key.replace("ssh-ed25519", "ssh-future"),
            "unknown key type \"ssh-future\"",
        ),
        (key[..key.len() - 1].into(), "base64"),
        (testkit::line(&[&blob[..], b"x"].concat()), "damaged"),
        ("ssh-ed25519".into(), "expected a key type"),
    ] {
        assert_has(line.parse::<PublicKey>().unwrap_err(), cause);
    }

    let mut off_curve = public(data_text("keys/ecdsa.pub")).as_bytes().to_vec();
    *off_curve.last_mut().unwrap() ^= 1;
    assert_eq!(PublicKey::from_bytes(&off_curve), Err(KeyError::Malformed));
}

#[test]
fn a_padded_rsa_key_is_the_same_key() {
    let key = public(data_text("keys/rsa.pub"));
    let padded = [
        string("ssh-rsa"),
        string([0, 0, 1, 0, 1]),
        key.as_bytes()[18..].into(),
    ]
    .concat();
    assert_eq!(PublicKey::from_bytes(&padded).unwrap(), key);
}

#[test]
fn fingerprints_parse_as_they_print() {
    for hash in [HashAlgorithm::Sha256, HashAlgorithm::Md5] {
        let fingerprint = public(Key::new(1)).fingerprint_with(hash);
        assert_eq!(fingerprint.to_string().parse(), Ok(fingerprint));
    }

    assert!("SHA256:short".parse::<Fingerprint>().is_err());
}

#[test]
fn sha1_and_short_rsa_keys_never_verify() {
    let key = load(data_text("keys/rsa.openssh"), "").unwrap();
    let signed = key.sign(b"m").unwrap();
    let named = |name: &str| signature([&string(name), &signed.as_bytes()[16..]].concat());
    assert_eq!(
        key.public_key().verify(b"m", &named("rsa-sha2-512")),
        Ok(())
    );
    assert_eq!(
        key.public_key().verify(b"m", &named("ssh-rsa")),
        Err(VerifyError::Sha1)
    );
    assert_eq!(
        key.public_key().verify(b"m", &named("rsa-sha2-256")),
        Err(VerifyError::Mismatch)
    );
    assert_eq!(
        public(Key::new(1)).verify(b"m", &signed),
        Err(VerifyError::WrongAlgorithm)
    );

    let weak = public(data_text("keys/refused.rsa1024.pub"));
    assert_eq!(weak.verify(b"m", &signed), Err(VerifyError::WeakKey(1024)));
}

#[test]
fn nobody_can_sign_for_a_small_order_key() {
    let identity: Vec<u8> = [1].into_iter().chain([0; 31]).collect();
    let key = PublicKey::from_bytes(&[string("ssh-ed25519"), string(&identity)].concat()).unwrap();
    let forged = signature(
        [
            string("ssh-ed25519"),
            string([identity, vec![0; 32]].concat()),
        ]
        .concat(),
    );
    assert_eq!(key.verify(b"anything", &forged), Err(VerifyError::Mismatch));
}

#[test]
fn a_security_key_must_attest_what_is_demanded() {
    let key = public(Key::new(1).on_device(0));
    let signed = |flags| Key::new(1).on_device(flags).sign(b"m");
    let both = Presence {
        touch: true,
        verification: true,
    };
    assert_eq!(key.verify(b"m", &signature(signed(1))), Ok(()));
    assert_eq!(
        key.verify(b"m", &signature(signed(4))),
        Err(VerifyError::NotTouched)
    );
    assert_eq!(
        key.verify_with(b"m", &signature(signed(0)), Presence::NONE),
        Ok(())
    );
    assert_eq!(
        key.verify_with(b"m", &signature(signed(1)), both),
        Err(VerifyError::NotVerified)
    );
    assert_eq!(key.verify_with(b"m", &signature(signed(5)), both), Ok(()));

    let mut flag_set_afterwards = signed(0);
    *flag_set_afterwards.iter_mut().nth_back(4).unwrap() = 1;
    assert_eq!(
        key.verify(b"m", &signature(flag_set_afterwards)),
        Err(VerifyError::Mismatch)
    );

    let no_flags = signed(1).split_last_chunk::<5>().unwrap().0.to_vec();
    assert_eq!(
        key.verify(b"m", &signature(no_flags)),
        Err(VerifyError::Malformed)
    );
}

#[test]
fn networks_are_exact() {
    let holds = |block: &str, address: &str| {
        Network::parse(block.as_bytes())
            .map(|n| n.contains(address.parse().unwrap()))
            .ok()
    };
    assert_eq!(holds("10.0.0.0/8", "::ffff:10.9.9.9"), Some(true));
    assert_eq!(holds("10.0.0.0/8", "11.0.0.0"), Some(false));
    assert_eq!(holds("0.0.0.0/0", "::1"), Some(false));
    assert_eq!(holds("::/0", "2001:db8::1"), Some(true));

    for bad in ["10.0.0.1/8", "10.0.0.0/33", "10.0.0.0/", "10.0.0.0/+8"] {
        assert_eq!(holds(bad, "10.0.0.1"), None, "{bad}");
    }
}

#[test]
fn many_stars_do_not_explode() {
    assert!(!glob(
        format!("{}b", "*a".repeat(10_000)).as_bytes(),
        &[b'a'; 255]
    ));
}

fn by_definition(pattern: &[u8], text: &[u8]) -> bool {
    match (pattern, text) {
        ([b'*', rest @ ..], _) => (0..=text.len()).any(|skip| by_definition(rest, &text[skip..])),
        ([p, pattern @ ..], [t, text @ ..]) => {
            (*p == b'?' || p == t) && by_definition(pattern, text)
        }
        _ => pattern.is_empty() && text.is_empty(),
    }
}

proptest! {
    #![proptest_config(testkit::seeded(2000))]

    #[test]
    fn glob_follows_its_definition(pattern in "[ab*?]{0,7}", text in "[ab*]{0,7}") {
        let pattern = pattern.as_bytes();
        let text = text.as_bytes();
        prop_assert_eq!(glob(pattern, text), by_definition(pattern, text));
    }
}
