//! The commands `known-hosts`, `authorized-keys` and `audit`.

use testkit::{Cert, Home, Key, Run, assert_has};

use crate::{fingerprint, qsh};

/// A home with the public keys `1.pub`, `2.pub` and `9.pub`.
fn home() -> Home {
    let home = Home::new();
    for n in [1, 2, 9] {
        home.write(&format!("{n}.pub"), Key::new(n).to_string());
    }
    home
}

/// Runs a `check`, as text and as JSON, and expects an answer that begins with `start`.
#[track_caller]
fn answers(home: &Home, words: &str, start: &str) {
    let is_yes = start.starts_with("known") || start.starts_with("allowed");
    let status = if is_yes { 0 } else { 1 };

    let stdout = qsh(home, words)
        .run()
        .exits(status)
        .stdout
        .replace(&home.name(".ssh/"), "");
    assert!(stdout.starts_with(start), "{stdout}");

    assert_eq!(
        qsh(home, &format!("{words} --json"))
            .run()
            .exits(status)
            .json()["verdict"],
        start.split(' ').next().unwrap()
    );
}

#[test]
fn a_host_goes_from_unknown_to_known_to_revoked() {
    let home = home();
    let run = |words: &str| qsh(&home, &format!("known-hosts {words}")).run();
    answers(
        &home,
        "known-hosts check h --port 2222 --key 1.pub",
        "unknown no line",
    );

    run("add h --port 2222 --key 1.pub --plain").ok();
    answers(
        &home,
        "known-hosts check h:2222 --key 1.pub",
        "known known_hosts:1: ",
    );
    answers(
        &home,
        "known-hosts check h:2222 --key 2.pub",
        "changed known_hosts:1: ",
    );
    assert_eq!(
        run("find H --port 2222").ok(),
        format!("[h]:2222 {}\n", Key::new(1))
    );
    assert_eq!(run("find h").exits(1).stdout, "");

    run("hash").fails(0, "known_hosts.old");
    assert_eq!(
        run("find h:2222 --json").json()[0]["fingerprint"],
        fingerprint(1)
    );
    assert!(
        home.read(".ssh/known_hosts").starts_with("|1|")
            && home.read(".ssh/known_hosts.old").starts_with("[h]")
    );

    run("add * --key 1.pub --revoked").ok();
    answers(
        &home,
        "known-hosts check h:2222 --key 1.pub",
        "revoked known_hosts:2: ",
    );
    run("add other --key 1.pub").fails(1, "revoked");

    run("remove h:2222").ok();
    run("remove h:2222").fails(1, "no line names");
    assert_eq!(
        home.read(".ssh/known_hosts"),
        format!("@revoked * {}\n", Key::new(1))
    );
}

#[test]
fn a_host_certificate_counts_unless_the_policy_is_strict() {
    let home = home();
    home.write(
        "cert.pub",
        Cert::host("a.example").sign(&Key::new(1), &Key::new(9)),
    );
    qsh(
        &home,
        "known-hosts add *.example --key 9.pub --cert-authority",
    )
    .run()
    .ok();
    answers(&home, "known-hosts check a.example --key cert.pub", "known");
    answers(
        &home,
        "known-hosts check b.example --key cert.pub",
        "unknown known_hosts:1: the certificate does not list",
    );
    answers(
        &home,
        "known-hosts check a.example --key cert.pub --policy strict",
        "unknown",
    );
}

#[test]
fn a_user_goes_from_allowed_to_revoked() {
    let home = home();
    let run = |words: &str| qsh(&home, &format!("authorized-keys {words}")).run();
    run("add --key 1.pub --options no-pty,from=\"10.*\",command=\"date\"").ok();
    run("add --key 2.pub").ok();

    let check = "authorized-keys check --key 1.pub";
    answers(
        &home,
        &format!("{check} --from 10.0.0.1"),
        "allowed authorized_keys:1: with command=\"date\",no-pty",
    );
    answers(
        &home,
        &format!("{check} --from 192.0.2.1"),
        "denied authorized_keys:1: from=",
    );
    answers(
        &home,
        &format!("{check} --from 10.0.0.1 --policy strict"),
        "denied authorized_keys:1: ",
    );
    answers(
        &home,
        &format!("{check} --from 10.0.0.1 --revoked-keys 1.pub"),
        "revoked 1.pub:1: ",
    );
    assert_eq!(
        run("check --key 1.pub --from 10.0.0.1 --json").json()["permissions"]["pty"],
        false
    );

    home.copy(".config/qsh/authorized_keys", home.join("1.pub"));
    run(&format!("revoke --key {}", fingerprint(1))).ok();
    answers(
        &home,
        &format!("{check} --file .ssh/authorized_keys"),
        "revoked .ssh/authorized_keys:3: ",
    );
    answers(&home, check, "revoked");
    run("add --key 1.pub").fails(1, "revoked");

    run("remove --key 2.pub").ok();
    run("remove --key 2.pub").fails(1, "no line admits");
    qsh(&home, "audit").run().fails(0, "no findings");
}

#[test]
fn a_certificate_is_checked_for_the_named_user() {
    let home = home();
    home.write("keys", format!("cert-authority {}", Key::new(9)));
    home.write(
        "cert.pub",
        Cert::user("git").sign(&Key::new(1), &Key::new(9)),
    );
    answers(
        &home,
        "authorized-keys check --key cert.pub --file keys --user git",
        "allowed keys:1",
    );
    answers(
        &home,
        "authorized-keys check --key cert.pub --file keys --user ops",
        "denied keys:1",
    );
}

#[test]
fn unreadable_input_is_no_answer() {
    let home = home();
    home.write("private", Key::new(1).private_file());
    for (words, cause) in [
        ("known-hosts find h --file missing", "missing"),
        ("known-hosts check h --key private", "is a private key"),
        ("known-hosts check a,b --key 1.pub", "cannot contain"),
        ("known-hosts hash --file .ssh", "cannot write"),
        ("authorized-keys check --key 1.pub", "authorized_keys"),
        (
            "authorized-keys check --key 1.pub --file 1.pub --revoked-keys private",
            "private: line 1",
        ),
        ("audit missing", "missing"),
    ] {
        assert_eq!(qsh(&home, words).run().fails(2, cause).stdout, "");
    }
}

#[test]
fn audit_prints_each_finding_with_its_remedy() {
    let home = home();
    home.write("keys/id", Key::new(1).private_file());
    home.chmod("keys/id", 0o644);
    assert_has(
        qsh(&home, "audit keys").run().exits(1).stdout,
        "remedy: chmod 600 keys/id",
    );
    assert_eq!(
        qsh(&home, "audit keys --json").run().json()[0]["kind"],
        "mode"
    );
}

#[test]
fn a_host_key_is_revoked_where_ssh_looks_too() {
    let home = home();
    home.write(".config/qsh/known_hosts", "");
    qsh(&home, "known-hosts add * --key 1.pub --revoked")
        .run()
        .ok();

    let expected = format!("@revoked * {}\n", Key::new(1));
    assert_eq!(home.read(".config/qsh/known_hosts"), expected);
    assert_eq!(home.read(".ssh/known_hosts"), expected);
}
