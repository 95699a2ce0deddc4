//! `krl add`, `krl check` and `krl show`, without OpenSSH.

use std::fs;

use serde_json::json;
use testkit::{Key, Run, assert_has};

use super::{home, issue, without_space};
use crate::{fingerprint, qsh};

#[test]
fn a_list_is_made_extended_and_shown() {
    let home = home();
    let add = |words: &str| qsh(&home, &format!("krl add krl {words}")).run().ok();

    let key = format!("key {} (ssh-ed25519)", fingerprint(2));
    assert_eq!(add("--key host.pub"), format!("krl: revoked {key}\n"));
    assert_eq!(
        add("--key host.pub"),
        format!("krl: already revokes {key}\n")
    );
    add("--ca ca.pub --serial 5-9 --serial 10 --id gone");
    add(&format!("--key {}", fingerprint(3)));

    let shown = qsh(&home, "krl show krl --json").run().json();
    assert_eq!(shown["version"], 3);
    assert_eq!(
        shown["entries"],
        json!([
            { "kind": "key", "type": "ssh-ed25519", "fingerprint": fingerprint(2) },
            { "kind": "sha256", "fingerprint": fingerprint(3) },
            { "kind": "serials", "ca": fingerprint(9), "first": 5, "last": 10 },
            { "kind": "id", "ca": fingerprint(9), "id": "gone" },
        ])
    );
    assert_has(
        qsh(&home, "krl show krl").run().ok(),
        format!("serials 5-10 from CA {}\n", fingerprint(9)),
    );
}

#[test]
fn an_empty_file_is_shown_as_a_list_that_revokes_nothing() {
    let home = home();
    home.write("krl", "");

    let shown = qsh(&home, "krl show krl").run().ok();
    assert_eq!(shown, "# version 0\n# nothing is revoked\n");
}

#[test]
fn check_judges_every_key_in_every_file() {
    let home = home();
    home.write(
        "several",
        format!("{}\nno-pty {}\n", Key::new(3), Key::new(2)),
    );
    qsh(&home, "krl add krl --key host.pub").run().ok();

    assert_has(qsh(&home, "krl check krl me.pub").run().ok(), "ok me.pub:1");

    let verdicts = qsh(&home, "krl check krl me.pub several --json")
        .run()
        .exits(1)
        .json();
    assert_eq!(verdicts[1]["verdict"], "ok");
    assert_eq!(verdicts[2]["verdict"], "revoked");
    assert_eq!(verdicts[2]["line"], 2);

    qsh(&home, "krl check krl me.pub missing")
        .run()
        .fails(2, "cannot read missing");
    qsh(&home, "krl check missing me.pub")
        .run()
        .fails(2, "cannot read missing");
    qsh(&home, "krl check me.pub me.pub")
        .run()
        .fails(1, "is not a KRL");
}

#[test]
fn a_certificate_is_revoked_by_its_serial_or_else_by_its_id() {
    let home = home();
    for (serial, entry) in [
        (7, "revoked serial 7 from"),
        (0, "revoked ID \"test\" from"),
    ] {
        issue(
            &home,
            &format!("--principal me --valid 1h --serial {serial}"),
        )
        .ok();

        let ran = qsh(&home, "krl add krl --key me-cert.pub").run();
        assert_has(ran.fails(0, "is not revoked with it").stdout, entry);
        qsh(&home, "krl check krl me-cert.pub").run().exits(1);
        qsh(&home, "krl check krl me.pub").run().ok();
    }
}

#[test]
fn bad_requests_name_their_cause_and_write_nothing() {
    let home = home();
    issue(&home, "--principal me --valid 1h").ok();
    home.write("mistyped", format!("{}\nssh-ed25519 AAAA\n", Key::new(3)));

    for (words, message) in [
        ("", "--key"),
        ("--serial 5", "--ca"),
        ("--ca ca.pub --key me.pub", "--serial"),
        ("--ca ca.pub --serial 0", "serial 0 cannot be revoked"),
        ("--ca ca.pub --serial 9-5", "ends before it starts"),
        ("--ca ca.pub --serial 5-", "whole number"),
        ("--ca ca.pub --id=", "--id is empty"),
        ("--ca me-cert.pub --serial 5", "cannot be a CA"),
        ("--ca ca --serial 5", "is a private key"),
        ("--key mistyped", "mistyped:2"),
        ("--key SHA256:VeQvC2R5", "a fingerprint has 43"),
    ] {
        qsh(&home, &format!("krl add krl {words}"))
            .run()
            .fails(2, message);
    }
    assert!(!home.join("krl").exists());

    qsh(&home, "krl add ca --key me.pub")
        .run()
        .fails(2, "left alone");
    assert_eq!(home.read("ca"), Key::new(9).private_file());
    qsh(&home, "krl show me.pub")
        .run()
        .fails(2, "not a binary key revocation list");
}

#[test]
#[ignore = "needs bash"]
fn a_full_disk_loses_no_list_and_leaves_no_empty_one() {
    let home = home();
    qsh(&home, "krl add krl --key me.pub").run().ok();
    let list = fs::read(home.join("krl")).unwrap();
    let files = home.sh("ls -A");

    without_space(&home, "krl add krl --key host.pub").fails(2, "cannot write krl");
    without_space(&home, "krl add new --key host.pub").fails(2, "cannot write new");

    assert_eq!(fs::read(home.join("krl")).unwrap(), list);
    assert_eq!(home.sh("ls -A"), files);
}
