//! Loading, generating and saving private keys.

use std::cell::RefCell;
use std::error::Error as _;
use std::{fs, io};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::private::Question;
use keymat::{Curve, KeyFile, KeySpec, Passphrase, PrivateKey, SignError, Signer};
use testkit::{Home, Key, PASSPHRASE, assert_has, data, data_text, savings};

use crate::{assert_signs, load, public};

/// Each sample's name, its text, and its public line.
fn samples() -> Vec<(String, String, String)> {
    let names = fs::read_dir(data("keys"))
        .unwrap()
        .map(|e| e.unwrap().file_name().into_string().unwrap());
    let samples: Vec<_> = names
        .filter_map(|name| match name.split_once('.').unwrap() {
            ("make" | "refused", _) | (_, "pub" | "rfc4716") => None,
            (key, _) => Some((
                name.clone(),
                data_text(&format!("keys/{name}")),
                data_text(&format!("keys/{key}.pub")),
            )),
        })
        .collect();
    assert_eq!(samples.len(), 34);
    samples
}

/// A key file with the bytes inside its armor changed.
fn altered(text: &str, change: impl FnOnce(&mut Vec<u8>)) -> String {
    let lines: Vec<_> = text.lines().collect();
    let mut body = STANDARD.decode(lines[1..lines.len() - 1].concat()).unwrap();
    change(&mut body);
    format!(
        "{}\n{}\n{}\n",
        lines[0],
        STANDARD.encode(body),
        lines[lines.len() - 1]
    )
}

#[test]
fn every_format_and_cipher_loads_signs_and_converts() {
    for (name, text, line) in samples() {
        let file = KeyFile::parse(text.as_bytes(), &name).unwrap();
        assert_eq!(file.is_encrypted(), name.ends_with("-locked"), "{name}");
        if file.is_encrypted() {
            assert_has(file.unlock(None).unwrap_err(), "needs its passphrase");
            assert_has(
                file.unlock(Some(&"wrong".into())).unwrap_err(),
                "wrong passphrase",
            );
        }
        let key = file.unlock(Some(&PASSPHRASE.into())).unwrap();
        assert_signs(&key, &public(&line));
        assert_eq!(
            load(key.to_openssh(None).unwrap(), "")
                .unwrap()
                .public_line(),
            key.public_line()
        );
    }
}

#[test]
fn every_format_loads_however_it_was_saved() {
    for name in [
        "ed25519.openssh",
        "ed25519.ppk3-locked",
        "ecdsa.pem-locked",
        "ecdsa.pkcs8",
        "ed25519.ppk3",
    ] {
        let expected = public(data_text(&format!(
            "keys/{}.pub",
            name.split_once('.').unwrap().0
        )));
        for (saving, bytes) in savings(&data_text(&format!("keys/{name}"))) {
            let key =
                load(bytes, PASSPHRASE).unwrap_or_else(|error| panic!("{name}, {saving}: {error}"));
            assert_eq!(*key.public_key(), expected);
        }
    }

    let on_one_line = data_text("keys/ed25519.openssh").replace('\n', " ");
    assert_eq!(
        load(on_one_line, "").unwrap().comment().as_bytes(),
        b"a test key"
    );
}

#[test]
fn the_reported_keys_load_and_sign() {
    for case in testkit::reports("private_key") {
        let name = format!("reports/{}", case["file"].as_str().unwrap());
        let key = load(data_text(&name), case["passphrase"].as_str().unwrap()).unwrap();
        assert_eq!(
            key.public_key().fingerprint().to_string(),
            case["fingerprint"]
        );
        assert_signs(&key, &public(data_text(&format!("{name}.pub"))));
    }
}

#[test]
fn what_cannot_load_says_why() {
    let good = data_text("keys/ed25519.openssh");
    for (text, cause) in [
        (data_text("keys/refused.dsa"), "DSA"),
        (data_text("keys/refused.secp256k1"), "curve"),
        (data_text("keys/refused.secp256k1-explicit"), "curve"),
        (data_text("keys/refused.x25519"), "1.3.101.110"),
        (data_text("keys/rsa.pub"), "this is a public key"),
        (data_text("keys/rsa.rfc4716"), "this is a public key"),
        (good[..200].into(), "cut short"),
        (good.replace('\n', "\\n"), "literal \\n"),
        (String::new(), "not a private key"),
    ] {
        assert_has(load(text, "").unwrap_err(), cause);
    }
}

#[test]
fn a_costly_key_derivation_is_refused_before_it_starts() {
    let bcrypt = altered(&data_text("keys/ed25519.aes256-ctr-locked"), |body| {
        body[63..67].copy_from_slice(&10_001_u32.to_be_bytes())
    });
    let argon = data_text("keys/ed25519.ppk3-locked").replace("Memory: 64", "Memory: 1000000");
    for text in [bcrypt, argon] {
        assert_has(
            KeyFile::parse(text.as_bytes(), "key").unwrap_err(),
            "over the limit",
        );
    }
}

#[test]
fn no_damaged_byte_yields_a_key_that_signs_wrongly() {
    for name in ["ed25519.openssh", "ecdsa.pem"] {
        let text = data_text(&format!("keys/{name}"));
        let mut refused = 0;
        for at in 0..160 {
            match load(altered(&text, |body| body[at] ^= 0x10), "") {
                Ok(key) => assert_signs(&key, load(&text, "").unwrap().public_key()),
                Err(_) => refused += 1,
            }
        }
        assert!(refused > 150, "{name}: {refused}");
    }

    let other_seed = altered(&Key::new(1).private_file(), |body| body[170] ^= 1);
    assert_has(load(other_seed, "").unwrap_err(), "damaged");
}

#[test]
fn generated_keys_survive_saving() {
    let home = Home::new();
    let specs = [
        (KeySpec::Ed25519, 256),
        (KeySpec::Rsa(2048), 2048),
        (KeySpec::Ecdsa(Curve::P256), Curve::P256.bits()),
        (KeySpec::Ecdsa(Curve::P384), Curve::P384.bits()),
        (KeySpec::Ecdsa(Curve::P521), Curve::P521.bits()),
    ];

    for (n, (spec, bits)) in specs.into_iter().enumerate() {
        let key = PrivateKey::generate(spec)
            .unwrap()
            .with_comment(&b"caf\xe9"[..]);
        let name = n.to_string();
        let passphrase = (n == 0).then(|| Passphrase::from("secret"));
        key.save_pair(&home.join(&name), passphrase.as_ref())
            .unwrap();
        let file = KeyFile::open(&home.join(&name)).unwrap();
        let loaded = file.unlock(passphrase.as_ref()).unwrap();
        assert_eq!(file.is_encrypted(), n == 0);
        assert_eq!(key.public_key().bits(), bits);
        #[cfg(unix)]
        assert_eq!(home.mode(&name), 0o600);
        assert_eq!(
            loaded.public_line(),
            keymat::read_public_key(&home.join(format!("{n}.pub"))).unwrap()
        );
        assert_signs(&loaded, key.public_key());
    }

    for bits in [1024, 2049, 16_384] {
        assert_has(
            PrivateKey::generate(KeySpec::Rsa(bits)).unwrap_err(),
            "2048 to 8192",
        );
    }
}

#[test]
fn saving_overwrites_neither_half() {
    for taken in ["id", "id.pub"] {
        let home = Home::new();
        home.write(taken, "precious");
        let key = PrivateKey::generate(KeySpec::Ed25519).unwrap();
        assert_has(
            key.save_pair(&home.join("id"), None).unwrap_err(),
            "already exists",
        );
        assert_eq!(home.read(taken), "precious");
        assert_eq!(home.list(), [".ssh", taken]);
    }
}

#[cfg(unix)]
#[test]
fn a_key_that_others_can_read_is_refused() {
    let home = Home::new();
    let path = home.write("id", Key::new(1).private_file());
    home.chmod("id", 0o644);
    assert_has(
        KeyFile::open(&path).unwrap_err(),
        format!("chmod 600 {}", path.display()),
    );
}

#[test]
fn a_passphrase_gets_three_tries_and_is_never_kept() {
    let file = KeyFile::parse(
        data_text("keys/ed25519.aes256-ctr-locked").as_bytes(),
        "key",
    )
    .unwrap();
    let unlock = |answers: &[&str]| {
        let retries = RefCell::new(Vec::new());
        let outcome = file.unlock_with(&|question: Question<'_>| {
            let answer = answers
                .get(retries.borrow().len())
                .map(|&text| Passphrase::from(text));
            retries.borrow_mut().push(question.retry);
            answer.ok_or_else(|| io::Error::other("no terminal"))
        });
        (
            outcome.map(drop).map_err(|error| error.to_string()),
            retries.take(),
        )
    };
    assert_eq!(
        unlock(&["a", "", PASSPHRASE]),
        (Ok(()), vec![false, true, true])
    );
    assert_eq!(
        unlock(&["a", "b", "c", PASSPHRASE]),
        (Err("key: wrong passphrase".into()), vec![false, true, true])
    );
    assert_eq!(
        unlock(&[]),
        (
            Err("key needs a passphrase: no terminal".into()),
            vec![false]
        )
    );
}

#[test]
fn rsa_signs_with_sha512_and_only_from_2048_bits() {
    let key = load(data_text("keys/rsa.openssh"), "").unwrap();
    assert_eq!(key.sign(b"").unwrap().algorithm_name(), "rsa-sha2-512");

    let weak = load(data_text("keys/refused.rsa1024"), "").unwrap();
    assert!(matches!(weak.sign(b""), Err(SignError::WeakKey(1024))));
}

#[test]
fn secrets_stay_out_of_debug_output() {
    let file = KeyFile::parse(Key::new(1).private_file().as_bytes(), "id").unwrap();
    let key = file.unlock(None).unwrap();
    let shown = format!("{file:?} {key:?} {:?}", Passphrase::from("secret"));
    let public = key.public_key();
    assert_eq!(
        shown,
        format!(
            "KeyFile {{ path: \"id\", .. }} PrivateKey {{ public: {public:?}, .. }} Passphrase(..)"
        )
    );
}

#[test]
fn an_error_gives_its_cause_as_its_source() {
    let error = load("no key here", "").unwrap_err();
    let cause = error.source().unwrap().downcast_ref();
    assert_eq!(cause, Some(&keymat::private::FormatError::NotPrivateKey));

    let error = KeyFile::open(&Home::new().join("missing")).unwrap_err();
    let cause: &io::Error = error.source().unwrap().downcast_ref().unwrap();
    assert_eq!(cause.kind(), io::ErrorKind::NotFound);
}

#[test]
fn owned_and_borrowed_values_are_taken_alike() {
    let home = Home::new();
    home.write("id", data_text("keys/ecdsa.pem-locked"));
    home.write("secret", format!("{PASSPHRASE}\n"));
    let file = KeyFile::from_path(home.name("id")).unwrap();

    for passphrase in [
        Passphrase::from(PASSPHRASE.to_owned()),
        Passphrase::from(PASSPHRASE.as_bytes()),
        Passphrase::from(PASSPHRASE.as_bytes().to_vec()),
        Passphrase::from_path(home.name("secret")).unwrap(),
    ] {
        let key = file.unlock(Some(&passphrase)).unwrap();
        let key = key.with_comment(format!("{PASSPHRASE}@host"));
        assert_eq!(key.comment().as_bytes(), b"throwaway@host");
    }
}

#[test]
fn a_putty_key_may_gain_trailing_spaces_but_no_other_comment() {
    let text = data_text("keys/ed25519.ppk3");

    let padded = load(text.replace('\n', "  \n"), "").unwrap();
    assert_eq!(padded.comment(), load(&text, "").unwrap().comment());

    let changed = text.replace("Comment: ", "Comment: not ");
    assert_has(load(changed, "").unwrap_err(), "damaged");
}
