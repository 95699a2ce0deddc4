//! `authorized-keys check`.

use serde_json::json;
use testkit::{Cert, Key, Run, assert_has, data};

use super::{FIRST, OWN, SECOND, certificate, expand, home, run};
use crate::{PROGRAM, qsh};

#[test]
fn every_restriction_is_shown_in_text_and_json() {
    let home = home();
    let options = [
        r#"command="date""#,
        "no-pty",
        "no-touch-required",
        "verify-required",
        r#"from="10.*""#,
        r#"expiry-time="20900101000000Z""#,
        r#"permitopen="db.example:5432""#,
        r#"permitlisten="*:8080""#,
        r#"tunnel="3""#,
        r#"environment="A=b""#,
    ]
    .join(",");
    home.write(FIRST, expand(&format!("{options} K1")));

    let check = "check --key 1.pub --from 10.0.0.1";
    assert_has(run(&home, check).ok(), format!(":1: with {options}\n"));

    let answer = run(&home, &format!("{check} --json")).json();
    for (field, expected) in [
        ("command", json!("date")),
        ("touch-required", json!(false)),
        ("verify-required", json!(true)),
        ("from", json!("10.*")),
        ("expiry-time", json!("2090-01-01T00:00:00Z")),
        ("permitopen", json!(["db.example:5432"])),
        ("permitlisten", json!(["*:8080"])),
        ("tunnel", json!("3")),
        ("environment", json!({"A": "b"})),
        ("weak", json!(false)),
    ] {
        assert_eq!(answer[field], expected, "{field}");
    }
}

#[test]
fn a_certificate_s_own_restrictions_are_shown() {
    let home = home();
    let cert = Cert {
        options: vec![("force-command", "date"), ("source-address", "10.0.0.0/8")],
        ..Cert::user("ops")
    };
    home.write("cert.pub", cert.sign(&Key::new(1), &Key::new(9)));
    home.write(FIRST, expand("cert-authority,principals=\"ops\" K9"));

    let answer = run(&home, "check --key cert.pub --from 10.0.0.1").ok();
    for part in [
        r#"command="date""#,
        "no-port-forwarding",
        r#"principals="ops""#,
        r#"source-address="10.0.0.0/8""#,
    ] {
        assert_has(&answer, part);
    }
}

#[test]
fn a_weak_key_is_called_weak_whether_or_not_it_is_listed() {
    let home = home();
    home.copy("weak.pub", data("keys/refused.rsa1024.pub"));

    for file in ["weak.pub", "1.pub"] {
        let check = format!("check --key weak.pub --file {file}");
        assert_has(run(&home, &check).exits(1).stdout, "1024 bits");
        assert_eq!(run(&home, &format!("{check} --json")).json()["weak"], true);
    }
}

#[test]
fn a_mistyped_item_of_from_does_not_kill_the_line() {
    let home = home();
    home.write(FIRST, expand(r#"from="192.0.2.7,10.0.0.0/255.0.0.0" K1"#));

    let ran = run(&home, "check --key 1.pub --from 192.0.2.7").exits(0);
    assert_eq!(ran.stderr, "");
}

#[test]
fn both_of_sshd_s_files_count() {
    let home = home();
    home.write(FIRST, expand("K2"));
    home.write(SECOND, expand("K1\n@revoked K2"));

    assert_has(run(&home, "check --key 1.pub").ok(), "authorized_keys2:1");
    assert_has(run(&home, "check --key 2.pub").exits(1).stdout, "revoked");

    home.write(OWN, "");
    run(&home, "check --key 1.pub").fails(0, "serve reads another file");
}

#[test]
fn a_file_that_fails_strict_modes_admits_nobody() {
    let home = home();
    home.write(FIRST, expand("K1"));
    home.chmod(FIRST, 0o666);

    assert_has(
        run(&home, "check --key 1.pub").exits(1).stdout,
        "chmod go-w",
    );
}

#[test]
fn each_key_of_a_list_on_stdin_gets_an_answer() {
    let home = home();
    home.write(FIRST, expand("K1"));

    let ran = qsh(&home, "authorized-keys check --key - --json").feed(expand("K1\nK2\n"));
    let answers = ran.exits(1).json();
    assert_eq!(answers[0]["verdict"], "allowed");
    assert_eq!(answers[1]["verdict"], "denied");
}

#[test]
fn trusted_cas_and_principals_are_consulted() {
    let home = home();
    home.write("cert.pub", certificate(1, "ops"));
    let check = "check --key cert.pub --trusted-user-ca-keys 9.pub";

    assert_has(run(&home, &format!("{check} --user ops")).ok(), "9.pub:1");
    run(&home, &format!("{check} --user git")).exits(1);
    run(&home, &format!("{check} --policy strict")).fails(2, "needs --policy openssh");

    let check = format!("{check} --user git --authorized-principals names");
    run(&home, &check).fails(2, "names");
    home.write("names", "dev\ncommand=\"date\" ops\n");
    assert_has(run(&home, &check).ok(), "names:2: with command=\"date\"");

    home.chmod("names", 0o666);
    assert_has(run(&home, &check).exits(1).stdout, "chmod go-w");
}

#[test]
fn an_expiry_time_is_local() {
    let home = home();
    home.write(FIRST, expand(r#"expiry-time="20200701" K1"#));

    // The second zone has summer time in July, which sshd 9.2 ignores. The earlier reading counts.
    for (zone, expected) in [
        ("JST-9", "2020-06-30T15:00:00Z"),
        ("CET-1CEST,M3.5.0,M10.5.0/3", "2020-06-30T22:00:00Z"),
    ] {
        let mut check = qsh(&home, "authorized-keys check --key 1.pub");
        assert_has(check.env("TZ", zone).run().stdout, expected);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn bad_lines_are_counted_and_cost_no_memory() {
    let home = home();
    home.write(FIRST, "x\n".repeat(2_000_000) + &expand("K1"));

    // Keeping as little as 100 bytes for each line would pass this limit.
    let script = format!("ulimit -v 200000; exec {PROGRAM} authorized-keys check --key 1.pub");
    let ran = home.command("sh").args(["-c", &script]).run();
    assert!(ran.fails(0, "1999980 more").stderr.lines().count() < 30);
}
