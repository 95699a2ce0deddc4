//! Differential tests on seeded files.

use std::collections::BTreeMap;

use fastrand::Rng;
use knownhosts::{Document, Entry, Host, Marker};
use testkit::{Cert, Home, Key, Run, Sshd, data_text};

use crate::{generate, judge, matches};

fn found_by_ssh_keygen(home: &Home, host: &str) -> Vec<usize> {
    let ran = home
        .command("ssh-keygen")
        .args(["-f", "file", "-F", host])
        .run();
    let numbers = ran
        .stdout
        .lines()
        .filter_map(|line| line.split_once(" found: line "));
    numbers
        .map(|(_, rest)| rest.split(' ').next().unwrap().parse().unwrap())
        .collect()
}

#[test]
#[ignore = "needs ssh-keygen"]
fn lookups_agree_with_ssh_keygen() {
    let home = Home::new();
    let random = &mut Rng::with_seed(testkit::seed(1));
    let keys = [
        Key::new(1).to_string(),
        data_text("keys/rsa.pub").trim().into(),
    ];

    let cases = testkit::cases(2400) as usize;
    let mut hits = 0;
    for _ in 0..cases {
        let text = generate::file(random, &keys, 12);
        let host = generate::host(random);
        let matched =
            knownhosts::lookup([home.write("file", &text)], &host.parse().unwrap()).unwrap();
        let theirs = found_by_ssh_keygen(&home, &host);

        // `-F` has no fallback.
        let ours: Vec<_> = matched
            .entries()
            .iter()
            .filter(|entry| entry.is_seen_by_openssh() && !entry.is_fallback())
            .map(|entry| entry.location().line())
            .collect();

        assert_eq!(ours, theirs, "{host} in\n{text}");
        hits += usize::from(!theirs.is_empty());
    }

    println!("{cases} lookups, {hits} found something");
    assert!(cases < 100 || (cases / 4..cases * 11 / 12).contains(&hits));
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_finds_what_is_appended_and_hashed() {
    let home = Home::new();
    let path = home.write("file", format!("A,b {}", Key::new(1)));
    for host in ["H", "[::1]:2222"] {
        knownhosts::append(
            &path,
            &host.parse().unwrap(),
            &Key::new(1).to_string().parse().unwrap(),
        )
        .unwrap();
    }
    knownhosts::edit(&path, Document::hash).unwrap();
    assert_eq!(
        ["a", "b", "h", "[::1]:2222"].map(|host| found_by_ssh_keygen(&home, host)),
        [[1], [2], [3], [4]]
    );
}

/// sshd runs as ssh's ProxyCommand, so any name and port can be tried with no socket at all.
fn verdict_of_ssh(home: &Home, sshd: &str, host: &Host, certificate: bool) -> &'static str {
    let algorithm = if certificate {
        "ssh-ed25519-cert-v01@openssh.com"
    } else {
        "ssh-ed25519"
    };
    let settings = [
        format!("-oProxyCommand={sshd} -i"),
        format!("-oHostKeyAlgorithms={algorithm}"),
        format!("-p{}", host.port()),
    ];
    let stderr = home
        .command("ssh")
        .args(testkit::ssh_options(home, "none"))
        .args(settings)
        .arg(host.name())
        .run()
        .stderr;

    let signs = [
        ("REVOKED", "Revoked"),
        ("HAS CHANGED", "Changed"),
        ("host key is known", "Unknown"),
        ("Permission denied", "Known"),
    ];
    for (sign, verdict) in signs {
        if stderr.contains(sign) {
            return verdict;
        }
    }
    panic!("{stderr}");
}

/// A certificate for `host`, which is sometimes not valid.
fn random_certificate(random: &mut Rng, host: &Host) -> Cert {
    match random.u8(..8) {
        0 => Cert {
            validity: 0..1,
            ..Cert::host(host.name())
        },
        1 => Cert::host("other"),
        2 => Cert {
            options: vec![("force-command", "x")],
            ..Cert::host(host.name())
        },
        _ => Cert::host(host.name()),
    }
}

/// Whether a line is one of those about which we are stricter than ssh.
fn departs(entry: &Entry) -> bool {
    let is_portless_revocation = entry.marker() == Some(Marker::Revoked) && entry.is_fallback();
    is_portless_revocation || !entry.may_vouch()
}

/// What a verdict allows: nothing, saving the key if the user agrees, or logging in.
fn rights(verdict: &str) -> u8 {
    match verdict.split(' ').next().unwrap() {
        "Known" => 2,
        "Unknown" => 1,
        _ => 0,
    }
}

#[test]
#[ignore = "needs ssh and sshd"]
fn verdicts_agree_with_ssh_or_grant_less_at_a_departure() {
    let home = Home::new();
    let random = &mut Rng::with_seed(testkit::seed(2));
    let host_key = Key::new(1);
    let authority = Key::new(9);
    home.write("host", host_key.private_file());
    let sshd = Sshd::command(
        &home,
        "host",
        &format!("HostCertificate {}", home.name("host-cert.pub")),
    );
    let keys = [&host_key, &host_key, &authority, &authority, &Key::new(2)].map(Key::to_string);
    let keys = [&keys[..], &[data_text("keys/rsa.pub").trim().into()]].concat();

    let mut counts = BTreeMap::<_, usize>::new();
    let cases = testkit::cases(300);
    for _ in 0..cases {
        let text = generate::file(random, &keys, 14);
        let name = generate::host(random);
        let host: Host = name.parse().unwrap();
        let matched = matches(&text, &name);

        let cert = random_certificate(random, &host).sign(&host_key, &authority);
        home.write("host-cert.pub", &cert);
        home.write(".ssh/known_hosts", &text);

        let certified = random.bool();
        let presented = if certified {
            cert
        } else {
            host_key.to_string()
        };
        let ours = judge(&matched, presented);

        // One more departure: a certificate whose key is listed without the port, while another
        // key is listed with it.
        let bare = judge(&matches(&text, host.name()), &host_key);
        let may_be_stricter = matched.entries().iter().any(departs)
            || (certified && ours.starts_with("Changed") && bare.starts_with("Known"));

        let theirs = verdict_of_ssh(&home, &sshd, &host, certified);
        assert!(
            ours.starts_with(theirs) || (may_be_stricter && rights(&ours) <= rights(theirs)),
            "{ours}, not {theirs}, for {host} (certified: {certified}) in\n{text}"
        );
        *counts.entry(theirs).or_default() += 1;
    }

    println!("{counts:?}");
    assert!(cases < 300 || (counts.len() == 4 && counts.values().all(|&count| count >= 5)));
}
