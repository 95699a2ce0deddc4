//! `cert issue` and `cert show`, without OpenSSH.

use std::time::SystemTime;

use keymat::cert::Timestamp;
use keymat::{Certificate, KeyLine};
use serde_json::{Value, json};
use testkit::{Cert, Home, Key, PASSPHRASE, Run, assert_has, data, savings};

use super::{home, issue, without_space};
use crate::{fingerprint, qsh};

fn issued(home: &Home, name: &str) -> Certificate {
    let line = KeyLine::from_file(home.join(name)).unwrap();
    line.credential.certificate().unwrap().clone()
}

fn shown(home: &Home) -> Value {
    qsh(home, "cert show me-cert.pub --json").run().json()
}

#[test]
fn a_certificate_is_issued_shown_and_renewed() {
    let home = home();
    let options = "--principal a,b c --principal d --serial 0x2a --clear --extension permit-pty \
        --force-command uptime --source-address 10.0.0.0/8,::1";

    let first = issue(&home, &format!("{options} --valid forever")).ok();
    assert_eq!(
        first,
        "wrote me-cert.pub: a user certificate for a, b, c, d, valid forever\n"
    );
    assert!(home.read("me-cert.pub").ends_with(" me\n"));
    assert_eq!(
        shown(&home),
        json!({
            "role": "user",
            "key_type": "ssh-ed25519",
            "fingerprint": fingerprint(1),
            "ca_type": "ssh-ed25519",
            "ca_fingerprint": fingerprint(9),
            "signature_algorithm": "ssh-ed25519",
            "id": "test",
            "serial": 42,
            "principals": ["a", "b", "c", "d"],
            "valid_after": "1970-01-01T00:00:00Z",
            "valid_before": "forever",
            "critical_options": [
                { "name": "force-command", "value": "uptime" },
                { "name": "source-address", "value": "10.0.0.0/8,::1" },
            ],
            "extensions": [{ "name": "permit-pty", "value": null }],
            "valid": true,
            "reason": null,
        })
    );

    let text = qsh(&home, "cert show me-cert.pub").run().ok();
    assert_has(&text, "restricted: force-command uptime\n");
    assert_has(&text, "status:     valid now\n");

    assert_has(
        issue(&home, "--principal e --valid 1h").ok(),
        "replaced me-cert.pub",
    );
    assert_eq!(shown(&home)["principals"], json!(["e"]));
}

#[test]
fn dates_are_local_unless_they_name_a_zone() {
    let home = home();
    let start = 1_893_456_000; // 2030-01-01T00:00:00Z
    let day = 86_400;
    let local = start - 2 * 3600;

    for (valid, expected) in [
        ("20300101:20300102", local..local + day),
        ("203001010001Z:20300101000130z", start + 60..start + 90),
        ("2030-01-01:2030-01-02Z", local..start + day),
        (
            "2030-01-01T00:01:2030-01-01T00:02:03",
            local + 60..local + 123,
        ),
        (
            "2030-01-01T01:00+01:00..2030-01-02T00:00:00Z",
            start..start + day,
        ),
        ("always:20300101Z", 0..start),
        ("20300101UTC:forever", start..u64::MAX),
        ("0x1:0x2000000000", 1..0x20_0000_0000),
    ] {
        qsh(&home, "cert issue me.pub --ca ca --id test --principal me")
            .args(["--valid", valid])
            .env("TZ", "EET-2")
            .run()
            .ok();

        let validity = issued(&home, "me-cert.pub").validity();
        assert_eq!(validity.start.0..validity.end.0, expected, "{valid}");
    }
}

#[test]
fn lengths_count_from_now() {
    let home = home();
    let now = || Timestamp::from(SystemTime::now()).0;

    // Without a start, the certificate begins 59 to 118 seconds ago.
    for (valid, back, ahead) in [
        ("1h30m", 59..=118, 5400),
        ("+52W1d", 59..=118, 365 * 86_400),
        ("+600", 59..=118, 600),
        ("-4w:+4w", 2_419_200..=2_419_200, 2_419_200),
        ("now:+1h", 0..=0, 3600),
    ] {
        let before = now();
        issue(&home, &format!("--principal me --valid {valid}")).ok();

        let validity = issued(&home, "me-cert.pub").validity();
        let issued_at = validity.end.0 - ahead;
        assert!((before..=now()).contains(&issued_at), "{valid}");
        assert!(back.contains(&(issued_at - validity.start.0)), "{valid}");
    }
}

#[test]
fn bad_requests_name_their_cause_and_write_nothing() {
    let home = home();
    for (options, message) in [
        ("--valid 1h", "--principal"),
        ("--principal me", "--valid"),
        ("--principal me, --valid 1h", "is empty"),
        ("--principal me host.pub --valid 1h", "before --principal"),
        ("--principal * --valid 1h", "wildcard"),
        ("--principal Web --host --valid 1h", "looks for \"web\""),
    ] {
        issue(&home, options).fails(2, message);
    }

    for (valid, message) in [
        ("20300102:20300101", "is not after its start"),
        ("2020-01-01", "is not after its start"),
        ("0s", "is not after its start"),
        ("-1h", "is not after its start"),
        ("2030", "expected a length"),
        ("1y", "expected a length"),
        ("2030-02-30", "expected a length"),
        ("20300101:1h", "expected a length"),
        ("2030-01-01T00:00[Asia/Tokyo]", "expected a length"),
        ("99999999999999999999w", "expected a length"),
    ] {
        issue(&home, &format!("--principal me --valid {valid}")).fails(2, message);
    }

    for (options, message) in [
        ("--source-address example.org", "not an address"),
        ("--source-address 10.0.0.1/8", "host bits"),
        ("--source-address 10.0.0.1,", "not an address"),
        ("--host --force-command true", "cannot be used with"),
        ("--host --extension permit-pty", "is for user certificates"),
        ("--extension no-pty", "such as --no-pty"),
        ("--no-pty --extension permit-pty", "contradicts --no-pty"),
        ("--verify-required", "not on a security key"),
        ("--serial 010", "octal"),
        ("--serial 18446744073709551616", "64 bits"),
    ] {
        issue(&home, &format!("--principal me --valid 1h {options}")).fails(2, message);
    }

    assert!(!home.join("me-cert.pub").exists());
}

#[test]
fn the_key_and_the_ca_must_be_sound_plain_keys() {
    let home = home();
    home.write(
        "old-cert.pub",
        Cert::user("me").sign(&Key::new(9), &Key::new(8)),
    );
    home.write("absent.pub", Key::new(7).to_string());
    home.copy("weak", data("keys/refused.rsa1024"));
    home.copy("weak.pub", data("keys/refused.rsa1024.pub"));

    for (files, message) in [
        ("old-cert.pub --ca ca", "is a certificate, not a key"),
        ("me --ca ca", "is a private key"),
        ("weak.pub --ca ca", "too weak"),
        ("me.pub --ca old-cert.pub", "cannot be a CA"),
        ("me.pub --ca weak", "1024 bits"),
        ("me.pub --ca weak.pub", "the CA is too weak"),
        ("me.pub --ca absent.pub", "ssh-agent"),
        ("me.pub missing.pub --ca ca", "cannot read missing.pub"),
        ("me.pub host.pub --ca ca --output both", "two certificates"),
        ("me.pub --ca ca --output ca", "not overwritten"),
    ] {
        qsh(
            &home,
            &format!("cert issue {files} --id test --principal me --valid 1h"),
        )
        .run()
        .fails(2, message);
    }

    assert!(!home.join("me-cert.pub").exists());
    assert_eq!(home.read("ca"), Key::new(9).private_file());
}

#[test]
fn a_locked_ca_signs_several_keys_with_rising_serials() {
    let home = home();
    home.copy("locked", data("keys/ed25519.aes256-ctr-locked"));
    home.write("passphrase", PASSPHRASE);

    let words = "cert issue me.pub host.pub --ca locked --passphrase-file passphrase \
        --id test --principal me --valid 1h --serial +5";
    qsh(&home, words).run().ok();

    assert_eq!(issued(&home, "me-cert.pub").serial(), 5);
    assert_eq!(issued(&home, "host-cert.pub").serial(), 6);
}

#[test]
fn show_says_why_a_certificate_is_invalid() {
    let home = home();
    issue(&home, "--principal me --valid 20200101:20200102").fails(0, "already expired");

    let text = qsh(&home, "cert show me-cert.pub").run().exits(1).stdout;
    assert_has(
        text,
        "invalid: the certificate expired at 2020-01-02T00:00:00Z",
    );
    assert_eq!(shown(&home)["valid"], false);

    qsh(&home, "cert show me.pub")
        .run()
        .fails(2, "try me-cert.pub");
}

#[test]
fn show_reads_files_as_people_save_them_and_escapes_their_text() {
    let home = home();
    let line = Cert::user("me\x1b[2J").sign(&Key::new(1), &Key::new(9));

    for (_, bytes) in savings(&format!("{line}\n")) {
        home.write("saved", bytes);
        assert_has(qsh(&home, "cert show saved").run().ok(), "me\\033[2J\n");
    }
}

#[test]
#[ignore = "needs bash"]
fn a_full_disk_leaves_the_earlier_certificate() {
    let home = home();
    issue(&home, "--principal me --valid 1h").ok();
    let earlier = home.read("me-cert.pub");

    without_space(
        &home,
        "cert issue me.pub --ca ca --id new --principal me --valid 2h",
    )
    .fails(2, "cannot write me-cert.pub");
    assert_eq!(home.read("me-cert.pub"), earlier);
}

#[test]
fn replacing_the_certificate_of_another_key_is_warned_of() {
    let home = home();
    issue(&home, "--principal me --valid 1h").ok();

    let other = "cert issue host.pub --ca ca --id x --principal x --valid 1h --output me-cert.pub";
    let warning = format!("held a user certificate for the key {}", fingerprint(1));
    qsh(&home, other).run().fails(0, &warning);
}

#[test]
fn a_key_is_certified_in_any_format_that_convert_writes() {
    let home = home();

    for format in ["openssh", "pkcs8", "rfc4716"] {
        let convert = format!("key convert me.pub --format {format}");
        let key = qsh(&home, &convert).run().ok();

        let issue = "cert issue - --ca ca --id x --principal x --valid 1h --output me-cert.pub";
        qsh(&home, issue).feed(key).ok();
        assert_eq!(shown(&home)["fingerprint"], fingerprint(1));
    }
}
