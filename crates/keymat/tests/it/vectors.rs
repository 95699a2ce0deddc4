//! OpenSSH's own test data.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use keymat::cert::{CertificateError, Permissions, Role};
use keymat::{Certificate, Credential, KeyError, Presence, Signature, VerifyError};
use sha2::{Digest, Sha512};
use testkit::{assert_has, at, string, vectors};

use crate::{assert_signs, load, public};

fn read(name: &str) -> String {
    fs::read_to_string(vectors(&format!("openssh/{name}"))).unwrap()
}

fn names(folder: &str) -> Vec<String> {
    let entries = fs::read_dir(vectors(&format!("openssh/{folder}"))).unwrap();
    entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn every_private_key_loads_as_its_public_half() {
    let mut loaded = 0;
    for folder in ["sshkey", "sshsig"] {
        for name in names(folder).iter().filter(|name| !name.contains('.')) {
            let text = read(&format!("{folder}/{name}"));
            if !text.contains("PRIVATE KEY") {
                continue;
            }
            let key = load(text, read("sshkey/pw").trim());
            if name.starts_with("mldsa") {
                assert_has(key.unwrap_err(), "unknown key type");
                continue;
            }

            let key = key.unwrap();
            let stem = name.replace("_pw", "").replace("_n", "_1");
            let expected = public(read(&format!("{folder}/{stem}.pub")));
            assert_eq!(*key.public_key(), expected, "{name}");
            assert_eq!(
                load(key.to_openssh(None).unwrap(), "")
                    .unwrap()
                    .public_line(),
                key.public_line()
            );
            if !expected.is_weak() && !expected.algorithm().is_security_key() {
                assert_signs(&key, &expected);
            }
            loaded += 1;
        }
    }

    assert_eq!(loaded, 26);
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn every_fingerprint_matches() {
    let mut matched = 0;
    for stem in names("sshkey")
        .iter()
        .filter_map(|name| name.strip_suffix(".fp"))
    {
        match read(&format!("sshkey/{stem}.pub")).parse::<Credential>() {
            Ok(credential) => assert_eq!(
                credential.key().fingerprint().to_string(),
                read(&format!("sshkey/{stem}.fp")).trim()
            ),
            Err(KeyError::UnknownType(_)) if stem.starts_with("mldsa") => continue,
            Err(error) => panic!("{stem}: {error}"),
        }
        matched += 1;
    }

    assert_eq!(matched, 15);
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn every_certificate_holds_in_its_time() {
    let mut checked = 0;
    for name in names("sshkey")
        .iter()
        .filter(|name| name.ends_with("-cert.pub") && !name.starts_with("mldsa"))
    {
        let cert: Certificate = read(&format!("sshkey/{name}")).parse().unwrap();
        let verify = |now| match cert.role() {
            Role::Host => cert.verify_host(cert.authority(), "host1", at(now)),
            Role::User => cert
                .verify_user(
                    cert.authority(),
                    &[b"user1"],
                    "10.0.0.1".parse().ok(),
                    at(now),
                )
                .map(drop),
        };
        if name.contains("sha1") {
            assert_eq!(
                verify(1_000_000_000),
                Err(CertificateError::Signature(VerifyError::Sha1))
            );
        } else {
            assert_eq!(verify(1_000_000_000), Ok(()), "{name}");
            assert!(matches!(
                verify(1_700_000_000),
                Err(CertificateError::Expired(_))
            ));
        }
        checked += 1;
    }

    assert_eq!(checked, 7);
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn every_user_certificate_gives_its_terms() {
    let names = names("authopt");
    assert_eq!(names.len(), 17);

    for name in names {
        let cert: Certificate = read(&format!("authopt/{name}")).parse().unwrap();
        let principals: Vec<_> = cert.principals().collect();
        let now = at(cert.validity().start.0);
        let verify = |source: &str| {
            cert.verify_user(cert.authority(), &principals, source.parse().ok(), now)
        };
        let flags = |p: Permissions| {
            [
                ("pty", p.pty),
                ("portfwd", p.port_forwarding),
                ("agentfwd", p.agent_forwarding),
                ("x11fwd", p.x11_forwarding),
                ("user_rc", p.user_rc),
            ]
        };
        match name.trim_end_matches(".cert") {
            "host" => assert_eq!(verify("::1"), Err(CertificateError::NotForUser)),
            "bad_sourceaddr" => {
                assert!(matches!(verify("::1"), Err(CertificateError::BadOption(_))))
            }
            "unknown_critical" => {
                assert!(matches!(
                    verify("::1"),
                    Err(CertificateError::UnknownOption(_))
                ))
            }
            "sourceaddr" => assert!(verify("127.0.0.1").is_ok() && verify("192.0.2.1").is_err()),
            "force_command" => assert_eq!(verify("::1").unwrap().forced_command.unwrap(), b"foo"),
            stem => {
                let (rule, about) = stem.split_once('_').unwrap();
                for (flag, on) in flags(verify("::1").unwrap().permissions) {
                    assert_eq!(
                        on,
                        (about == flag || about == "permit") != (rule == "no"),
                        "{stem} {flag}"
                    );
                }
            }
        }
    }
}

/// These signatures come from real security keys, among others.
#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn every_signature_verifies() {
    let hash = Sha512::digest(read("sshsig/signed-data"));
    let message = [
        b"SSHSIG".to_vec(),
        string(read("sshsig/namespace").trim()),
        string(""),
        string("sha512"),
        string(hash),
    ]
    .concat();
    for stem in ["ed25519", "ecdsa", "rsa", "ed25519_sk", "ecdsa_sk"] {
        let text = read(&format!("sshsig/{stem}.sig"));
        let signature = signature_in_sshsig(&text);
        let key = public(read(&format!("sshsig/{stem}.pub")));

        assert_eq!(
            key.verify_with(&message, &signature, Presence::TOUCH),
            Ok(()),
            "{stem}"
        );
        assert_eq!(
            key.verify(&message[1..], &signature),
            Err(VerifyError::Mismatch)
        );
    }
}

/// Takes the signature blob out of an armored SSHSIG file.
fn signature_in_sshsig(text: &str) -> Signature {
    let encoded: String = text.lines().filter(|line| !line.starts_with('-')).collect();
    let blob = STANDARD.decode(encoded).unwrap();

    // Skip the magic and the version, and then the key, namespace, reserved and hash strings.
    let mut offset = 10;
    for _ in 0..4 {
        let length = u32::from_be_bytes(blob[offset..offset + 4].try_into().unwrap());
        offset += 4 + length as usize;
    }

    Signature::from_bytes(&blob[offset + 4..]).unwrap()
}
