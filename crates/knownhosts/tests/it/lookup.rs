//! Which lines match a host, and the verdict that they give.

use keymat::Algorithm;
use knownhosts::{Document, Host, KnownHosts, Matches, Refusal};
use proptest::prelude::*;
use testkit::{Cert, Home, Key, assert_has, data, data_text, savings};

use crate::generate::{self, hashed};
use crate::{judge, matches};

/// Judges key 1. In the text, `K1`, `K2` and `CA` stand for keys.
#[track_caller]
pub(crate) fn check(text: &str, host: &str, expected: &str) {
    assert_eq!(
        judge(&matches(expand(text), host), Key::new(1)),
        expected,
        "{host} in {text}"
    );
}

pub(crate) fn expand(text: &str) -> String {
    let mut text = text.to_owned();
    for (name, number) in [(" K1", 1), (" K2", 2), (" CA", 9)] {
        text = text.replace(name, &format!(" {}", Key::new(number)));
    }
    text
}

/// Judges a certificate for key 1, signed by `CA`.
pub(crate) fn judge_certificate(text: &str, host: &str, cert: Cert) -> String {
    let presented = cert.sign(&Key::new(1), &Key::new(9));
    judge(&matches(expand(text), host), presented)
}

fn line_numbers(matches: &Matches) -> Vec<usize> {
    matches
        .entries()
        .iter()
        .map(|entry| entry.location().line())
        .collect()
}

#[test]
fn the_four_verdicts_in_their_order() {
    check("other K1", "h", "Unknown");
    check("h K2", "h", "Changed 1");
    check(
        &format!("h {}", data_text("keys/rsa.pub")),
        "h",
        "Changed 1",
    );
    check(
        &format!("h {}h K2", data_text("keys/rsa.pub")),
        "h",
        "Changed 2",
    );
    check("h K2\nh K1", "h", "Known 2");
    check("h K1\n@revoked * K1", "h", "Revoked 2");
    check("h K1\n@revoked other K1", "h", "Known 1");
    check("@revoked h K2\n@cert-authority h K1", "h", "Unknown");
}

#[test]
fn names_are_matched_whole() {
    check("x,*.EXAMPLE K1", "A.example", "Known 1");
    check("*.example,!a.example K1", "a.example", "Unknown");
    check("!other K1", "h", "Unknown");
    check("h. K1", "h", "Unknown");
    check("2001:db8::1 K1", "2001:0DB8:0::1", "Known 1");
    check("[::1]:2222 K1", "[::1]:2222", "Known 1");
    check(
        &format!("{} K1", hashed("[h]:2222", 1)),
        "H:2222",
        "Known 1",
    );
    check(&format!("{},h K1", hashed("h", 1)), "h", "Unknown");
}

#[test]
fn another_port_falls_back_to_the_bare_name_only_when_unknown() {
    check("h K1", "h:2222", "Known 1");
    check("h K2", "h:2222", "Unknown");
    check("h K1\n[h]:2222 K2", "h:2222", "Changed 2");
    check("[h]:2222 K1", "h", "Unknown");
    check("[h]:* K1", "h", "Unknown");
}

#[test]
fn bad_lines_warn_and_never_mean_changed() {
    let text = expand(&format!(
        "h ssh-ed25519 AAAA\nh ssh-future AAAA\n@Revoked h K1\nh {}\n",
        &data_text("keys/refused.dsa.pub")[..100]
    ));
    let matched = matches(&text, "h");
    assert_eq!(judge(&matched, Key::new(1)), "Unknown");
    assert_eq!(matched.warnings().len(), 4);

    check(&format!("{text}h K1"), "h", "Known 5");
}

#[test]
fn a_host_with_only_a_dsa_key_is_no_stranger() {
    let dsa = data_text("keys/refused.dsa.pub");
    let dsa = dsa.trim();

    check(&format!("h {dsa}"), "h", "Changed 1");
    check(&format!("h {dsa}\nh K2"), "h", "Changed 2");
    check(&format!("h {dsa}\nh K1"), "h", "Known 2");
    check(&format!("[h]:2222 {dsa}\nh K1"), "h:2222", "Changed 1");
    check(&format!("h {dsa}"), "h:2222", "Unknown");
    check(&format!("@revoked h {dsa}"), "h", "Unknown");
    check(&format!("@cert-authority h {dsa}"), "h", "Unknown");

    let flood = "h ssh-ed25519 A\n".repeat(1000);
    check(&format!("{flood}h {dsa}"), "h", "Changed 1001");
}

#[test]
fn certificates_hold_through_their_ca_or_else_by_their_key() {
    let expired = || Cert {
        validity: 0..1,
        ..Cert::host("h")
    };

    assert_eq!(
        judge_certificate("h K2\n@cert-authority * CA", "h", Cert::host("h")),
        "Known 2"
    );
    assert_eq!(
        judge_certificate("@cert-authority h CA", "h:2222", Cert::host("h")),
        "Known 1"
    );
    assert_eq!(judge_certificate("h CA", "h", Cert::host("h")), "Changed 1");
    assert_eq!(
        judge_certificate("@cert-authority other CA", "h", Cert::host("h")),
        "Unknown"
    );
    assert_eq!(
        judge_certificate("@cert-authority * CA", "h", Cert::host("other")),
        "Unknown"
    );
    assert_eq!(
        judge_certificate("@cert-authority * CA", "h", expired()),
        "Unknown"
    );
    assert_eq!(
        judge_certificate("@cert-authority * CA\nh K1", "h", expired()),
        "Known 2"
    );
    assert_eq!(
        judge_certificate("@cert-authority * CA\n@revoked * CA", "h", Cert::host("h")),
        "Revoked 2"
    );
    assert_eq!(
        judge_certificate("@cert-authority * CA\n@revoked * K1", "h", Cert::host("h")),
        "Revoked 2"
    );
}

#[test]
fn the_types_to_ask_for_are_those_usable_on_file() {
    let text = format!(
        "h K1\n[h]:2222 {}[h]:2222 K2\n@revoked * K2",
        data_text("keys/rsa.pub")
    );
    assert_eq!(
        matches(expand(&text), "h:2222").algorithms(),
        [Algorithm::Rsa, Algorithm::Ed25519]
    );
}

#[test]
fn files_are_pooled_however_they_were_saved() {
    let home = Home::new();
    let host = "h".parse().unwrap();
    let first = home.write("first", [expand("h K1 caf").as_bytes(), b"\xe9"].concat());

    for (saving, bytes) in savings(&expand("@revoked h K1\n")) {
        let files = [&first, &home.join("missing"), &home.write("second", bytes)];
        for matched in [
            knownhosts::lookup(files, &host).unwrap(),
            KnownHosts::load(files).unwrap().lookup(&host),
        ] {
            assert!(
                judge(&matched, Key::new(1)).starts_with("Revoked"),
                "{saving}"
            );
            assert_eq!(
                matched.warnings().len(),
                usize::from(saving.contains("BOM") || saving.contains("UTF"))
            );
        }
    }
}

#[test]
#[cfg(unix)]
fn a_link_that_leads_nowhere_is_not_an_empty_file() {
    let home = Home::new();
    let host = "h".parse().unwrap();
    home.sh("ln -s nowhere dangling");
    assert!(knownhosts::lookup([home.join("dangling")], &host).is_err());
}

#[test]
fn a_host_cannot_smuggle_a_pattern_or_a_line() {
    for bad in [
        "",
        "a b",
        "a\nb",
        "*",
        "a,b",
        "!a",
        "|1|x",
        "@revoked",
        "#a",
        "a:0",
        "a:x",
        "[a]b",
        "a:1:2",
        &"a".repeat(256),
    ] {
        assert!(bad.parse::<Host>().is_err(), "{bad:?}");
    }
    assert_eq!(
        "[FE80::1%eth0]:2222".parse::<Host>().unwrap().to_string(),
        "[fe80::1%eth0]:2222"
    );
}

#[test]
fn the_reported_files_give_openssh_s_answer() {
    for case in testkit::reports("known_hosts") {
        let field = |name: &str| case[name].as_str().unwrap();
        let host = Host::new(field("host"), case["port"].to_string().parse().unwrap()).unwrap();
        let matched = knownhosts::lookup([data("reports").join(field("file"))], &host).unwrap();
        let verdict = judge(
            &matched,
            data_text(&format!("reports/{}", field("presented"))),
        );
        assert!(verdict.starts_with(field("expect")), "{case}: {verdict}");
    }
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn every_line_of_openssh_s_sample_finds_its_host_and_key() {
    let folder = testkit::vectors("openssh/hostkeys");
    let known = KnownHosts::load([folder.join("known_hosts")]).unwrap();

    let hosts = [
        "sisyphus.example.com",
        "prometheus.example.com",
        "192.0.2.1",
        "2001:db8::1",
    ];

    let mut matched_lines = std::collections::BTreeSet::new();
    for entry in hosts
        .iter()
        .flat_map(|host| known.lookup(&host.parse().unwrap()).entries().to_vec())
    {
        let Some(key) = entry.key() else { continue };

        // Each comment, such as `ECDSA #4`, names the file of its key.
        let name = key.comment.to_string().to_lowercase().replace(" #", "_");
        let expected = keymat::read_public_key(&folder.join(format!("{name}.pub"))).unwrap();
        assert_eq!(expected.credential, key.credential);
        matched_lines.insert(entry.location().line());
    }

    let document = Document::parse(std::fs::read(folder.join("known_hosts")).unwrap()).unwrap();
    let valid_lines = document
        .records()
        .filter(|(_, record)| record.key().is_ok())
        .map(|(line, _)| line);
    assert!(valid_lines.eq(matched_lines.iter().copied()));
    assert!(matched_lines.len() > 20);
}

proptest! {
    #![proptest_config(testkit::seeded(300))]

    #[test]
    fn the_index_and_the_one_shot_lookup_agree(seed: u64) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let text = generate::file(random, &[Key::new(1).to_string()], 30);
        let host = generate::host(random);

        let home = Home::new();
        let path = home.write("file", &text);
        let one_shot = knownhosts::lookup([path], &host.parse().unwrap()).unwrap();
        prop_assert_eq!(line_numbers(&one_shot), line_numbers(&matches(&text, &host)));
    }

    #[test]
    fn adding_a_revocation_never_admits_anyone(seed: u64, revoked in 1..4_u32, first: bool) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let keys = [1, 2, 3].map(|n| Key::new(n).to_string());
        let text = generate::file(random, &keys, 12);
        let host = generate::host(random);

        let revoked_hosts = if random.bool() { "*".into() } else { generate::host(random) };
        let line = format!("@revoked {revoked_hosts} {}", Key::new(revoked));
        let edited = if first { format!("{line}\n{text}") } else { format!("{text}\n{line}") };

        for presented in [keys[0].clone(), Cert::host("*").sign(&Key::new(1), &Key::new(2))] {
            let before = judge(&matches(&text, &host), &presented);
            let after = judge(&matches(&edited, &host), &presented);
            prop_assert!(after.starts_with("Revoked") || after[..5] == before[..5]);
        }
    }
}

#[test]
fn odd_bytes_do_not_void_a_revocation() {
    check("h K1\n\u{feff}@revoked h K1", "h", "Revoked 2");
    check("h K1\n@revoked h K1\x0c", "h", "Revoked 2");
    for spelling in ["127.1", "0x7f.0.0.1", "2130706433", "0177.0.0.1"] {
        assert!(spelling.parse::<Host>().is_err(), "{spelling}");
    }
}

#[test]
fn a_flood_of_matching_lines_is_refused() {
    let home = Home::new();
    let error = knownhosts::lookup(
        [home.write("file", "*\n".repeat(50_001))],
        &"h".parse().unwrap(),
    );
    assert_has(error.unwrap_err(), "limit of 50000");
}

#[test]
fn bad_lines_are_counted_and_hide_neither_a_revocation_nor_a_file_s_warning() {
    let home = Home::new();
    let host = "h".parse().unwrap();
    let flood = "h\nh ssh-ed25519 A\n".repeat(5000) + &expand("@revoked h K1");
    let files = [
        home.write("flood", flood),
        home.write("saved", expand("\u{feff}h K1")),
    ];

    for matched in [
        knownhosts::lookup(&files, &host).unwrap(),
        KnownHosts::load(&files).unwrap().lookup(&host),
    ] {
        assert_eq!(judge(&matched, Key::new(1)), "Revoked 10001");
        assert_has(&matched.warnings()[0], "saved:1: OpenSSH ignores");
        assert_eq!(matched.warnings().len(), 21);
        assert_eq!(matched.omitted_warnings(), 9980);
        assert_eq!(matched.entries().len(), 1002);
    }
}

#[test]
fn a_weak_key_is_known_but_never_verifies() {
    let weak = data_text("keys/refused.rsa1024.pub");
    let matched = matches(expand(&format!("h {weak}h K1")), "h");
    let now = testkit::at(0);

    assert_eq!(judge(&matched, &weak), "Known 1");
    assert_eq!(
        matched.verify(&weak.parse().unwrap(), now),
        Err(Refusal::Weak(1024))
    );

    let strong = Key::new(1).to_string().parse().unwrap();
    assert_eq!(matched.verify(&strong, now).unwrap().line(), 2);
}
