//! The files by which `connect` judges a host. The server has key 1.

use testkit::{Key, Run, data_text};

use super::{SYSTEM_FILES, USER_FILES, expand, utf16, with_system_files};
use crate::Pair;

#[test]
fn known_hosts2_can_revoke_and_vouch_but_is_never_written() {
    let pair = Pair::start();
    pair.client.write(USER_FILES[1], expand("@revoked * K1"));
    pair.run("", "true").fails(255, "known_hosts2:1");

    pair.client.sh("mv .ssh/known_hosts .ssh/known_hosts2");
    pair.gets_in("");

    pair.client.write(USER_FILES[1], "");
    pair.gets_in("--accept-unknown-host");
    assert_eq!(pair.client.read(USER_FILES[1]), "");
}

#[test]
fn the_settings_replace_the_default_files_as_in_ssh() {
    let pair = Pair::start();
    pair.client.write("good", expand("* K1"));
    pair.client.write("revoking", expand("@revoked * K1"));
    pair.client.write("empty", "");

    pair.gets_in("-oUserKnownHostsFile=none -oGlobalKnownHostsFile=good");
    for (options, message) in [
        ("-oGlobalKnownHostsFile=revoking", "revoking:1"),
        (
            "--known-hosts good -oGlobalKnownHostsFile=revoking",
            "revoking:1",
        ),
        (
            "-oUserKnownHostsFile=empty -oUserKnownHostsFile=good",
            "unknown host",
        ),
        (
            "--accept-unknown-host -oUserKnownHostsFile=none -oGlobalKnownHostsFile=empty",
            "unknown host",
        ),
    ] {
        pair.run(options, "true").fails(255, message);
    }
    assert_eq!(pair.client.read("empty"), "");
}

#[test]
#[ignore = "needs unshare and user namespaces"]
fn a_system_file_revokes_whichever_files_are_named() {
    let pair = Pair::start();
    let connect = |options: &str| {
        let words = format!("connect {options} {} true", pair.address);
        with_system_files(&pair.client, &words).run()
    };
    pair.client.write("good", expand("* K1"));

    pair.client.write(SYSTEM_FILES[1], expand("@revoked * K1"));
    for options in ["", "--known-hosts good", "-oUserKnownHostsFile=good"] {
        connect(options).fails(255, "/etc/ssh/ssh_known_hosts2:1");
    }
    connect("-oGlobalKnownHostsFile=none").ok();

    pair.client.write(SYSTEM_FILES[1], expand("* K1"));
    connect("-oUserKnownHostsFile=/dev/null").ok();
    connect("--known-hosts /dev/null").fails(255, "unknown host");

    pair.client.write(SYSTEM_FILES[1], expand("* K2"));
    connect("--known-hosts new --accept-unknown-host").fails(255, "has changed");
}

#[test]
fn a_list_of_revoked_host_keys_fails_closed() {
    let pair = Pair::start();
    pair.client.write("server", expand(" K1"));
    pair.client.write("other", expand(" K2"));
    pair.client.write("damaged", "ssh-ed25519 AAAA");

    for option in ["--revoked-host-keys ", "-oRevokedHostKeys="] {
        pair.gets_in(&format!("{option}other"));
        for (file, message) in [
            ("server", "server revokes the key"),
            ("missing", "cannot read missing"),
            ("damaged", "damaged: line 1"),
        ] {
            let options = format!("{option}{file} --known-hosts new --accept-unknown-host");
            pair.run(&options, "true").fails(255, message);
        }
    }
    assert!(!pair.client.join("new").exists());

    pair.client.write("marked", expand("\u{feff} K2"));
    pair.run("--revoked-host-keys marked", "true")
        .fails(0, "OpenSSH cannot read this list");
}

#[test]
fn a_new_host_is_saved_where_openssh_can_read_it() {
    let pair = Pair::start();
    let other = expand("other K2\r\n");

    for saved in [
        "\u{feff}".into(),
        utf16(""),
        utf16(&other),
        utf16(other.trim()),
    ] {
        pair.client.write(USER_FILES[0], saved);
        pair.gets_in("--accept-unknown-host");

        let bytes = std::fs::read(pair.client.join(USER_FILES[0])).unwrap();
        let mut lines = bytes.split(|&byte| byte == b'\n');
        assert!(lines.any(|line| line.starts_with(b"|1|")), "{bytes:?}");
    }
}

#[test]
fn a_host_that_ssh_calls_changed_gets_its_warning_even_when_quiet() {
    let pair = Pair::start();
    let text = expand("\u{feff}* K1\n* K2\n");
    pair.client.write(USER_FILES[0], text);

    for options in ["", "-q"] {
        pair.run(options, "true")
            .fails(0, "ssh would report a changed host key");
    }
}

#[test]
fn a_host_with_only_a_dsa_key_on_file_is_not_learned() {
    let pair = Pair::start();
    let text = format!("* {}", data_text("keys/refused.dsa.pub"));
    pair.client.write(USER_FILES[0], &text);

    pair.run("--accept-unknown-host", "true")
        .fails(255, "has changed");
    assert_eq!(pair.client.read(USER_FILES[0]), text);
}

#[test]
fn a_login_that_dials_twice_reads_a_pipe_only_once() {
    let pair = Pair::start();

    // The server allows six attempts, so the seventh key takes a second connection.
    let mut keys = String::new();
    for number in [3, 4, 5, 6, 7, 8, 2] {
        let name = format!("key{number}");
        pair.client.write(&name, Key::new(number).private_file());
        keys += &format!(" -i {name}");
    }

    let script = r#"cat .ssh/known_hosts | "$@""#;
    let words = format!(
        "connect -n --known-hosts /dev/stdin {keys} {} true",
        pair.address
    );
    let mut connect = pair.client.command("sh");
    connect.args(["-c", script, "sh", crate::PROGRAM]);
    connect.args(words.split_whitespace()).run().ok();

    // The key that the first connection saves is known to the second.
    pair.gets_in(&format!("--known-hosts new --accept-unknown-host {keys}"));
    assert_eq!(pair.client.read("new").lines().count(), 1);
}
