//! Differential tests on seeded files.

use std::collections::BTreeMap;

use fastrand::Rng;
use knownhosts::{Document, Host, Marker};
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
    let (home, random, mut hits) = (Home::new(), &mut Rng::with_seed(1), 0);
    let keys = [
        Key::new(1).to_string(),
        data_text("keys/rsa.pub").trim().into(),
    ];
    for _ in 0..2400 {
        let (text, host) = (generate::file(random, &keys, 12), generate::host(random));
        let found =
            knownhosts::lookup([home.write("file", &text)], &host.parse().unwrap()).unwrap();
        // `-F` has no fallback, and misses a revocation under the other spelling of port 22.
        let ours = found.entries().iter().filter(|entry| !entry.is_fallback());
        let theirs = found_by_ssh_keygen(&home, &host);
        let departs = |entry: &&knownhosts::Entry| {
            let other_spelling = String::from_utf8_lossy(entry.line()).contains("[a.example]:*");
            entry.marker() == Some(Marker::Revoked) && host == "a.example" && other_spelling
        };
        let ours =
            ours.filter(|entry| !departs(entry) || theirs.contains(&entry.location().line()));
        assert_eq!(
            ours.map(|entry| entry.location().line())
                .collect::<Vec<_>>(),
            theirs,
            "{host} in\n{text}"
        );
        hits += usize::from(!theirs.is_empty());
    }
    println!("2400 lookups, {hits} found something");
    assert!((600..2200).contains(&hits));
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
    let mut ssh = home.command("ssh");
    let said = ssh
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
    signs
        .iter()
        .find(|(sign, _)| said.contains(sign))
        .unwrap_or_else(|| panic!("{said}"))
        .1
}

#[test]
#[ignore = "needs ssh and sshd"]
fn verdicts_agree_with_ssh() {
    let (home, random) = (Home::new(), &mut Rng::with_seed(2));
    let (host_key, authority) = (Key::new(1), Key::new(9));
    home.write("host", host_key.private_file());
    let sshd = Sshd::command(
        &home,
        "host",
        &format!("HostCertificate {}", home.name("host-cert.pub")),
    );
    let keys = [&host_key, &host_key, &authority, &authority, &Key::new(2)].map(Key::to_string);
    let keys = [&keys[..], &[data_text("keys/rsa.pub").trim().into()]].concat();
    let mut counts = BTreeMap::<_, usize>::new();
    while counts.values().sum::<usize>() < 300 {
        let (text, name) = (generate::file(random, &keys, 14), generate::host(random));
        let (host, found): (Host, _) = (name.parse().unwrap(), matches(&text, &name));
        // A revocation under the other name is a listed departure.
        let revocations = || {
            found
                .entries()
                .iter()
                .filter(|entry| entry.marker() == Some(Marker::Revoked))
        };
        if revocations()
            .any(|entry| entry.is_fallback() || entry.line().contains(&b'*') && name == "a.example")
        {
            continue;
        }
        let cert = match random.u8(..8) {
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
        .sign(&host_key, &authority);
        home.write("host-cert.pub", &cert);
        home.write(".ssh/known_hosts", &text);
        let certified = random.bool();
        let ours = judge(
            &found,
            if certified {
                cert
            } else {
                host_key.to_string()
            },
        );
        // So is a certificate whose key is listed without the port, while another is listed with it.
        let bare = judge(&matches(&text, host.name()), &host_key);
        if certified && ours.starts_with("Changed") && bare.starts_with("Known") {
            continue;
        }
        let theirs = verdict_of_ssh(&home, &sshd, &host, certified);
        assert!(
            ours.starts_with(theirs),
            "{ours}, not {theirs}, for {host} (certified: {certified}) in\n{text}"
        );
        *counts.entry(theirs).or_default() += 1;
    }
    println!("{counts:?}");
    assert!(counts.len() == 4 && counts.values().all(|&count| count >= 5));
}
