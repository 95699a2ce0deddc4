//! The keys that OpenSSL writes and reads, with the real ssh-keygen as the judge of what loads.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::convert::{KeyFormat, parse_public};
use keymat::private::KeyEditor;
use keymat::{Credential, Curve, KeySpec, Passphrase, PrivateKey};
use testkit::{Home, Run, assert_has, string};

use crate::{assert_signs, load, public};

/// Runs `script`, which writes the file `key`. If ssh-keygen loads that, we must get the same key.
///
/// Returns whether there was such a key.
#[track_caller]
fn agrees_with_ssh_keygen(home: &Home, script: &str) -> bool {
    let script = format!("rm -f key; {script}; chmod 600 key; ssh-keygen -y -P secret -f key");
    let theirs = home.command("sh").args(["-ec", &script]).run();
    if theirs.code != 0 {
        return false;
    }

    let text = home.read("key");
    let key = load(&text, "secret").unwrap_or_else(|error| panic!("{error}: {script}\n{text}"));
    assert_eq!(*key.public_key(), public(theirs.stdout), "{script}");

    if key.check_can_sign().is_ok() {
        assert_signs(&key, key.public_key());
    }
    if text.contains("ENCRYPTED") {
        assert_has(load(&text, "wrong").unwrap_err(), "wrong passphrase");
    }
    true
}

#[test]
#[ignore = "needs openssl and ssh-keygen"]
fn every_cipher_that_ssh_keygen_decrypts_loads() {
    let home = Home::new();
    home.sh("openssl ecparam -name prime256v1 -genkey -noout -out plain");

    let listed = home.sh("openssl enc -list");
    let names = listed
        .split_whitespace()
        .filter_map(|word| word.strip_prefix('-'));

    let mut loaded = 0;
    for name in names {
        for command in [format!("ec -{name}"), format!("pkcs8 -topk8 -v2 {name}")] {
            let script = format!("openssl {command} -in plain -passout pass:secret -out key");
            loaded += usize::from(agrees_with_ssh_keygen(&home, &script));
        }
    }
    println!("{loaded} keys");
    assert!(loaded > 60, "{loaded}");
}

#[test]
#[ignore = "needs openssl and ssh-keygen"]
fn every_key_derivation_but_pbes1_loads() {
    let home = Home::new();
    home.sh("openssl ecparam -name prime256v1 -genkey -noout -out plain");
    let encrypt = "openssl pkcs8 -topk8 -in plain -passout pass:secret -out key";

    for hash in "MD5 SHA1 SHA224 SHA256 SHA384 SHA512 SHA512-224 SHA512-256".split(' ') {
        let script = format!("{encrypt} -v2 aes128 -v2prf hmacWith{hash}");
        assert!(agrees_with_ssh_keygen(&home, &script), "{hash}");
    }
    for flags in ["-scrypt", "-scrypt -scrypt_N 2 -scrypt_p 3", "-iter 1"] {
        assert!(agrees_with_ssh_keygen(&home, &format!("{encrypt} {flags}")));
    }

    home.sh(&format!("{encrypt} -v1 PBE-SHA1-3DES"));
    assert_has(load(home.read("key"), "secret").unwrap_err(), "PBES2");
}

#[test]
#[ignore = "needs openssl and ssh-keygen"]
fn every_way_to_write_an_ec_key_loads() {
    let home = Home::new();

    for curve in ["prime256v1", "secp384r1", "secp521r1"] {
        for parameters in ["named_curve", "explicit", "explicit -no_seed"] {
            let generate = format!("openssl ecparam -name {curve} -genkey -param_enc {parameters}");

            for rewrite in [
                "cat",
                "openssl ec -no_public",
                "openssl ec -conv_form compressed",
                "openssl ec -conv_form hybrid",
                "openssl pkcs8 -topk8 -nocrypt",
                "openssl ec -no_public | openssl pkcs8 -topk8 -passout pass:secret",
            ] {
                let script = format!("{generate} | {rewrite} >key");
                assert!(agrees_with_ssh_keygen(&home, &script), "{script}");
            }
        }
    }
}

#[test]
#[ignore = "needs openssl and ssh-keygen"]
fn weak_and_unusual_rsa_keys_load() {
    let home = Home::new();

    for options in [
        "bits:1024",
        "bits:1031",
        "bits:2048 -pkeyopt rsa_keygen_pubexp:3",
        "bits:1024 -pkeyopt rsa_keygen_pubexp:0x10000000000000001",
        "bits:2048 -pkeyopt rsa_keygen_primes:3",
    ] {
        home.sh(&format!(
            "openssl genpkey -algorithm RSA -pkeyopt rsa_keygen_{options} -out plain"
        ));

        for script in [
            "cp plain key",
            "openssl rsa -in plain -traditional -out key",
            "cp plain key; chmod 600 key; ssh-keygen -p -N secret -a 1 -f key >/dev/null",
        ] {
            assert!(agrees_with_ssh_keygen(&home, script), "{options}: {script}");
        }
    }
}

#[test]
#[ignore = "needs openssl and ssh-keygen"]
fn a_key_loads_from_among_other_text() {
    let home = Home::new();
    home.sh("openssl req -x509 -newkey rsa:1024 -nodes -subj /CN=a -keyout plain -out cert");

    for script in [
        "cat cert plain >key",
        "cat plain cert >key",
        "openssl pkey -in plain -text >key",
        "openssl pkey -in plain -pubout | cat - plain >key",
        "openssl pkcs12 -export -inkey plain -in cert -passout pass: \
         | openssl pkcs12 -passin pass: -passout pass:secret >key",
        "openssl genrsa 1024 | sed 's/^/# /' | cat - plain >key",
        "sed 's/PRIVATE KEY/RSA PRIVATE KEY/' plain >key",
    ] {
        assert!(agrees_with_ssh_keygen(&home, script), "{script}");
    }
}

#[test]
#[ignore = "needs openssl and ssh-keygen"]
fn a_scalar_of_any_length_loads() {
    const P256: &[u8] = b"\xa0\x0a\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07";
    let home = Home::new();

    for (zeros, digits) in [(0, 32), (1, 32), (9, 32), (0, 31), (0, 20)] {
        let scalar = [vec![0; zeros], vec![0x9a; digits]].concat();
        let fields = [b"\x02\x01\x01", &*der(0x04, &scalar), P256].concat();
        let encoded = STANDARD.encode(der(0x30, &fields));

        let label = "EC PRIVATE KEY";
        let text = format!("-----BEGIN {label}-----\n{encoded}\n-----END {label}-----\n");
        home.write("plain", text);
        assert!(agrees_with_ssh_keygen(&home, "cp plain key"));
    }
}

fn der(tag: u8, contents: &[u8]) -> Vec<u8> {
    [&[tag, contents.len().try_into().unwrap()], contents].concat()
}

#[test]
#[ignore = "needs openssl and ssh-keygen"]
fn openssl_and_ssh_keygen_read_what_we_write() {
    let home = Home::new();
    let curves = [Curve::P256, Curve::P384, Curve::P521].map(KeySpec::Ecdsa);

    for spec in curves.into_iter().chain([KeySpec::Rsa(2048)]) {
        let key = PrivateKey::generate(spec).unwrap();
        let line = key.public_line();
        let spki = line.export(KeyFormat::Pkcs8).unwrap();

        for format in [KeyFormat::Pkcs8, KeyFormat::Pem] {
            for passphrase in [None, Some(Passphrase::from("secret"))] {
                home.write("key", key.export(format, passphrase.as_ref()).unwrap());

                let printed = home.sh("ssh-keygen -y -P secret -f key");
                assert_eq!(public(printed), *key.public_key());
                let printed = home.sh("openssl pkey -in key -passin pass:secret -check -pubout");
                assert_eq!(printed.as_bytes(), [b"Key is valid\n", &*spki].concat());

                let wrong = ["-y", "-P", "wrong", "-f", "key"];
                let opens = home.command("ssh-keygen").args(wrong).run().code == 0;
                assert_eq!(opens, passphrase.is_none());
            }
        }

        home.write("key.pub", line.export(KeyFormat::OpenSsh).unwrap());
        for (format, name) in [(KeyFormat::Pkcs8, "PKCS8"), (KeyFormat::Pem, "PEM")] {
            let theirs = home.sh(&format!("ssh-keygen -e -m {name} -f key.pub"));
            assert_eq!(line.export(format).unwrap(), theirs.as_bytes());
            assert_eq!(parse_public(theirs.as_bytes(), "key").unwrap(), line);
        }
    }
}

#[test]
#[ignore = "needs openssl"]
fn openssl_reads_our_ed25519_keys() {
    let home = Home::new();
    let key = PrivateKey::generate(KeySpec::Ed25519).unwrap();
    let passphrase = Passphrase::from("secret");
    home.write(
        "key",
        key.export(KeyFormat::Pkcs8, Some(&passphrase)).unwrap(),
    );

    let printed = home.sh("openssl pkey -in key -passin pass:secret -pubout");
    let ours = key.public_line().export(KeyFormat::Pkcs8).unwrap();
    assert_eq!(printed.as_bytes(), ours);
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_reads_rfc_4716_whatever_the_comment() {
    let home = Home::new();
    let key = PrivateKey::generate(KeySpec::Ed25519).unwrap();

    let awkward = [
        "a: b ".repeat(50),
        "é".repeat(200),
        "a END b ----".repeat(20),
    ];
    for comment in ["", "a \"b\" \\"]
        .map(String::from)
        .into_iter()
        .chain(awkward)
    {
        let line = keymat::KeyLine::new(key.public_key().clone(), &*comment);
        let text = line.export(KeyFormat::Rfc4716).unwrap();

        // A line that is cut between a colon and a space loses the space when it is trimmed.
        let read_back = parse_public(&text, "key").unwrap().comment.to_string();
        assert_eq!(
            read_back.replace(": ", ":"),
            line.comment.to_string().replace(": ", ":")
        );
        assert!(text.split(|&byte| byte == b'\n').all(|row| row.len() <= 72));

        home.write("key", text);
        assert_eq!(public(home.sh("ssh-keygen -i -f key")), *key.public_key());
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_key_with_a_certificate_inside_loads() {
    // Each type, with how many of its fields the certificate replaces, and how many follow them.
    for (kind, replaced, kept) in [("ed25519", 1, 2), ("ecdsa", 3, 1), ("rsa -b 2048", 3, 4)] {
        let home = Home::new();
        let expected = public(home.keygen("id", &format!("-t {kind}")));
        home.sh("ssh-keygen -q -s id -I test -n ada id.pub");
        let certificate: Credential = home.read("id-cert.pub").parse().unwrap();

        // The header of an unencrypted key has a fixed length.
        let body = STANDARD
            .decode(home.sh("sed '1d;$d' id | tr -d '\\n'"))
            .unwrap();
        let (header, rest) = body.split_at(39);
        let (checks, fields) = skip_strings(rest, 1)[4..].split_at(8);
        let private = skip_strings(fields, replaced);
        let private = &private[..private.len() - skip_strings(private, kept).len()];

        let blob = string(certificate.as_bytes());
        let name = string(certificate.key_type().name());
        let mut section = [checks, &name, &blob, private, &string("inside")].concat();
        section.extend((1..8).take(section.len().next_multiple_of(8) - section.len()));

        let encoded = STANDARD.encode([header, &blob, &string(section)].concat());
        let label = "OPENSSH PRIVATE KEY";
        let text = format!("-----BEGIN {label}-----\n{encoded}\n-----END {label}-----\n");
        let path = home.write("key", &text);
        assert_has(home.sh("ssh-keygen -y -f key"), certificate.to_string());

        let key = load(text, "").unwrap();
        assert_signs(&key, &expected);
        assert_eq!(key.comment().as_bytes(), b"inside");
        assert_has(KeyEditor::open(path).unwrap_err(), "would lose");
    }
}

fn skip_strings(mut bytes: &[u8], count: usize) -> &[u8] {
    for _ in 0..count {
        let (length, rest) = bytes.split_first_chunk().unwrap();
        bytes = &rest[u32::from_be_bytes(*length) as usize..];
    }
    bytes
}
