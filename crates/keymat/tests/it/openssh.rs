//! Against the real programs.

use std::fmt::Write;

use keymat::agent::Agent;
use keymat::{Certificate, Curve, KeySpec, PrivateKey, RevocationList, Signer};
use testkit::{Cert, Home, Key, Run, SshAgent, Sshd, assert_has, at};

use crate::{assert_signs, load, public};

const TYPES: [&str; 5] = [
    "ed25519",
    "ecdsa -b 256",
    "ecdsa -b 384",
    "ecdsa -b 521",
    "rsa -b 2048",
];

#[test]
#[ignore = "needs ssh, sshd and ssh-keygen"]
fn ssh_logs_in_to_sshd_with_generated_keys_on_both_sides() {
    let curves = [Curve::P256, Curve::P384, Curve::P521].map(KeySpec::Ecdsa);
    for spec in [KeySpec::Ed25519, KeySpec::Rsa(3072)]
        .into_iter()
        .chain(curves)
    {
        let home = Home::new();
        let [host, user] = ["host", "user"].map(|name| {
            let key = PrivateKey::generate(spec).unwrap().with_comment(name);
            key.save_pair(&home.join(name), None).unwrap();
            key
        });
        home.copy(".ssh/authorized_keys", home.join("user.pub"));
        home.write(".ssh/known_hosts", format!("* {}\n", host.public_key()));
        let sshd = Sshd::start(&home, "host", "");
        let target = ["-p", &sshd.port.to_string(), "127.0.0.1", "echo in"];
        assert_eq!(
            home.command("ssh")
                .args(testkit::ssh_options(&home, "user"))
                .args(target)
                .run()
                .ok(),
            "in\n"
        );

        user.save(&home.join("locked"), Some(&"secret".into()))
            .unwrap();
        assert_eq!(
            home.sh("ssh-keygen -y -P secret -f locked"),
            home.read("user.pub")
        );
    }
}

#[test]
#[ignore = "needs ssh-keygen, ssh-agent and ssh-add"]
fn files_and_the_agent_sign_alike_for_every_type() {
    for kind in TYPES {
        let home = Home::new();
        let expected = public(home.keygen("id", &format!("-t {kind}")));
        home.sh("ssh-keygen -q -s id -I test -n git id.pub");
        let agent = SshAgent::start(&home, &["id"]);
        let keys = Agent::new(agent.socket()).keys().unwrap();
        assert_eq!(
            keys.iter()
                .map(|key| key.credential().certificate().is_some())
                .collect::<Vec<_>>(),
            [false, true]
        );
        keys.iter().for_each(|key| assert_signs(key, &expected));
        let file = load(home.read("id"), "").unwrap();
        assert_signs(&file, &expected);
        if !kind.starts_with("ecdsa") {
            assert_eq!(file.sign(b"m").unwrap(), keys[0].sign(b"m").unwrap());
        }
        assert!(
            keys[1]
                .credential()
                .certificate()
                .unwrap()
                .verify_user(&expected, &[b"git"], None, at(0))
                .is_ok()
        );
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_ca_signature_with_sha1_is_refused() {
    let home = Home::new();
    let authority = public(home.keygen("ca", "-t rsa -b 2048"));
    let verify = |algorithm| {
        home.sh(&format!(
            "ssh-keygen -q -s ca -t {algorithm} -h -I test -n a ca.pub"
        ));
        home.read("ca-cert.pub")
            .parse::<Certificate>()
            .unwrap()
            .verify_host(&authority, "a", at(0))
    };
    assert_eq!(verify("rsa-sha2-256"), Ok(()));
    assert_has(verify("ssh-rsa").unwrap_err(), "SHA-1");
}

#[test]
#[ignore = "needs openssl"]
fn an_ed25519_key_from_openssl_loads() {
    let home = Home::new();
    home.sh("openssl genpkey -algorithm ed25519 -aes128 -pass pass:secret -out key");
    let der = home
        .command("openssl")
        .args("pkey -in key -passin pass:secret -pubout -outform DER".split(' '))
        .run()
        .bytes;
    let blob = [testkit::string("ssh-ed25519"), testkit::string(&der[12..])].concat();
    assert_signs(
        &load(home.read("key"), "secret").unwrap(),
        &public(testkit::line(&blob)),
    );
}

#[test]
#[ignore = "needs ssh-keygen"]
fn krls_agree_with_ssh_keygen() {
    let home = Home::new();
    let mut random = fastrand::Rng::with_seed(1);
    home.write("ca.pub", Key::new(0).to_string());

    let subjects: Vec<_> = (0..50).map(|_| random_credential(&mut random)).collect();
    let names: Vec<_> = (0..)
        .zip(&subjects)
        .map(|(n, line)| home.write(&format!("{n}.pub"), line))
        .collect();

    let mut revoked = 0;
    for _ in 0..40 {
        let spec = random_krl_spec(&mut random);
        home.write("spec", &spec);
        let authority = if random.u8(..4) == 0 {
            "none"
        } else {
            "ca.pub"
        };
        home.sh(&format!("ssh-keygen -q -k -f krl -s {authority} spec"));

        let answers = home
            .command("ssh-keygen")
            .args(["-Q", "-f", "krl"])
            .args(&names)
            .run()
            .stdout;
        let list = RevocationList::load(&home.join("krl")).unwrap();
        let ours: Vec<_> = subjects
            .iter()
            .map(|line| list.check(&line.parse().unwrap()).is_some())
            .collect();
        assert_eq!(
            ours,
            answers
                .lines()
                .map(|line| line.ends_with("REVOKED"))
                .collect::<Vec<_>>(),
            "{spec}"
        );
        revoked += ours.iter().filter(|&&yes| yes).count();
    }

    println!("2000 queries, {revoked} revoked");
    assert!((200..1800).contains(&revoked));
}

/// The line of a plain key, or of a certificate from one of two CAs.
fn random_credential(random: &mut fastrand::Rng) -> String {
    let key = Key::new(random.u32(..12));
    if random.bool() {
        return key.to_string();
    }

    let cert = Cert {
        serial: random.u64(..200),
        ..Cert::user("git")
    };
    cert.sign(&key, &Key::new(random.u32(..2)))
}

/// The text from which `ssh-keygen -k` makes a KRL.
fn random_krl_spec(random: &mut fastrand::Rng) -> String {
    let mut spec = String::new();
    for _ in 0..random.usize(..40) {
        let key = Key::new(random.u32(..30));
        let serial = random.u64(1..200);
        let line = match random.u8(..100) {
            0 => "id: a test".to_owned(),
            1..5 => format!("key: {key}"),
            5..9 => format!("sha1: {key}"),
            9..13 => format!("sha256: {key}"),
            13..25 => format!("serial: {serial}-{}", serial + random.u64(1..60)),
            _ => format!("serial: {serial}"),
        };
        writeln!(spec, "{line}").unwrap();
    }

    spec
}
