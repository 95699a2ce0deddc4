//! Logging in: which keys are tried, which hosts are trusted, and what each side reports.

use testkit::{Cert, Home, Key, MockAgent, Run, assert_has, data, data_text};

use crate::{Pair, fingerprint, qsh};

#[test]
fn try_shows_both_fingerprints_and_cleans_up() {
    let home = Home::new();
    let ran = qsh(&home, "try --")
        .arg("echo $HOME; exit 3")
        .env("TMPDIR", home.join(".ssh"))
        .run()
        .exits(3);
    assert_eq!(ran.stdout.matches("SHA256:").count(), 2);
    assert_has(ran.stdout, home.name(".ssh/qsh-try-"));
    assert_eq!(home.sh("find . -mindepth 2"), "");
    assert_has(qsh(&home, "try").run().ok(), "hello from");
}

#[test]
fn try_does_not_log_its_own_login() {
    assert_eq!(qsh(&Home::new(), "try true").run().exits(0).stderr, "");
}

#[test]
fn details_and_warnings_are_switched_separately() {
    let pair = Pair::start();
    let known_hosts = format!("@cert-authority * {}\n* {}\n", Key::new(9), Key::new(1));
    pair.client.write(".ssh/known_hosts", known_hosts);

    for (options, details, warnings) in [("", 0, 1), ("-v", 1, 1), ("-q", 0, 0), ("-q -v", 1, 0)] {
        let stderr = pair.run(options, "true").exits(0).stderr;
        assert_eq!(
            stderr.matches("logged in with").count(),
            details,
            "{options}"
        );
        assert_eq!(stderr.matches("warning: ").count(), warnings, "{options}");
    }
}

#[test]
fn a_file_key_logs_in_and_the_log_says_who() {
    let pair = Pair::with("--standalone", |_| {});
    assert!(pair.address.starts_with("127.0.0.1:"));
    pair.gets_in("--direct");
    assert_has(
        pair.daemon.expect(&format!(
            "accepted ED25519 {} from 127.0.0.1:",
            fingerprint(2)
        )),
        "authorized_keys:1",
    );
}

#[test]
fn agent_keys_are_tried_in_order_even_past_six() {
    let pair = Pair::start();
    std::fs::remove_file(pair.client.join(".ssh/id_ed25519")).unwrap();
    pair.run("", "true").fails(255, "no usable key");

    let cert = Cert::user("git").blob(&Key::new(2), &Key::new(9));
    let mut listing = vec![(cert, Some(Key::new(2))), (Key::new(4).blob(), None)];
    for number in (10..18).chain([2, 3]) {
        listing.push((Key::new(number).blob(), Some(Key::new(number))));
    }
    let agent = MockAgent::listing(listing);

    pair.connect("", "true")
        .env("SSH_AUTH_SOCK", agent.socket())
        .run()
        .fails(0, "ssh-agent refused");
    assert_eq!(agent.signings(), 10);

    pair.client.write("chosen.pub", Key::new(2).to_string());
    for choice in [&fingerprint(2), "chosen.pub"] {
        pair.connect(&format!("--agent-key {choice}"), "true")
            .env("SSH_AUTH_SOCK", agent.socket())
            .run()
            .ok();
    }
    assert_eq!(agent.signings(), 12);
}

#[test]
fn files_follow_the_agent_and_no_agent_goes_straight_to_them() {
    let pair = Pair::start();
    let agent = MockAgent::holding(&[Key::new(3)]);

    pair.connect("--no-agent", "true")
        .env("SSH_AUTH_SOCK", agent.socket())
        .run()
        .ok();
    assert!(agent.requests().is_empty());

    pair.connect("", "true")
        .env("SSH_AUTH_SOCK", agent.socket())
        .run()
        .ok();
    assert_eq!(agent.signings(), 1);

    pair.connect("", "true")
        .env("SSH_AUTH_SOCK", pair.client.join("dead"))
        .run()
        .fails(0, "cannot talk to ssh-agent");
}

#[test]
fn key_files_are_tried_in_the_designed_order_and_a_named_one_alone() {
    let pair = Pair::start();
    for (name, number) in [
        (".config/qsh/id_ed25519", 3),
        (".config/qsh/id_rsa", 4),
        (".ssh/id_ed25519", 5),
        (".ssh/id_rsa", 2),
    ] {
        pair.client.write(name, Key::new(number).private_file());
    }

    let stderr = pair.run("-v", "true").exits(0).stderr;
    let offered: Vec<_> = stderr
        .lines()
        .filter_map(|line| line.strip_prefix("offering ssh-ed25519 "))
        .collect();
    assert_eq!(offered, [3, 4, 5, 2].map(fingerprint));
    pair.is_refused("--key .ssh/id_ed25519", "no line lists this key");
}

#[test]
fn a_key_that_cannot_be_used_says_why() {
    let pair = Pair::start();
    pair.client.chmod(".ssh/id_ed25519", 0o644);
    pair.run("", "true").fails(255, "chmod 600");
    pair.run("--key .ssh/id_ed25519", "true")
        .fails(255, "chmod 600");
    pair.client
        .copy("locked", data("keys/ed25519.aes256-ctr-locked"));
    pair.run("--key locked", "true")
        .fails(255, "locked needs a passphrase: there is no terminal");
    pair.client.copy("weak", data("keys/refused.rsa1024"));
    pair.run("--key weak", "true").fails(255, "1024 bits");
}

#[test]
fn an_unknown_host_fails_closed_until_it_is_accepted() {
    let pair = Pair::start();
    pair.client.write(".ssh/known_hosts", "# unterminated");
    pair.run("", "touch ran")
        .fails(255, "unknown host")
        .fails(255, fingerprint(1));
    assert!(
        !pair.server.join("ran").exists()
            && pair.client.read(".ssh/known_hosts") == "# unterminated"
    );

    pair.gets_in("--accept-unknown-host");
    pair.gets_in("");
    let entry = qsh(
        &pair.client,
        &format!("known-hosts find [127.0.0.1]:{}", pair.port()),
    )
    .run()
    .ok();
    assert!(entry.starts_with("|1|") && entry.ends_with(&format!(" {}\n", Key::new(1))));
    assert_eq!(
        pair.client.read(".ssh/known_hosts"),
        format!("# unterminated\n{entry}")
    );
}

#[test]
fn changed_and_revoked_hosts_name_their_line_and_are_never_accepted() {
    let pair = Pair::start();
    pair.client.write(
        ".config/qsh/known_hosts",
        format!("\n@revoked 127.0.0.1 {}", Key::new(1)),
    );
    pair.run("--accept-unknown-host", "true")
        .fails(255, "revoked at")
        .fails(255, ".config/qsh/known_hosts:2");

    let stale = format!("[127.0.0.1]:{} {}", pair.port(), Key::new(7));
    pair.client.write("stale", &stale);
    pair.run("--accept-unknown-host --known-hosts stale", "true")
        .fails(255, "has changed")
        .fails(255, "stale:1");
    assert_eq!(pair.client.read("stale"), stale);
}

#[test]
fn the_server_offers_the_host_key_that_is_on_file() {
    let pair = Pair::with("--host-key rsa", |home| {
        home.copy("rsa", data("keys/rsa.openssh"));
    });
    pair.gets_in("");
    pair.client.write(
        ".ssh/known_hosts",
        format!("* {}", data_text("keys/rsa.pub")),
    );
    pair.gets_in("");
    qsh(
        &pair.server,
        "serve --port 0 --host-key host --host-key-type rsa",
    )
    .run()
    .fails(2, "qsh-auth key generate");
}

#[test]
fn edits_to_authorized_keys_apply_to_the_next_login() {
    let pair = Pair::start();
    let key = Key::new(2);
    let write = |text: String| pair.server.write(".ssh/authorized_keys", text);

    write(Key::new(3).to_string());
    pair.is_refused(
        "",
        &format!("refused ED25519 {} from 127.0.0.1:", fingerprint(2)),
    );

    write(format!("{key}\n@revoked {key}"));
    pair.is_refused("", "authorized_keys:2: the key is revoked");

    write(format!("no-pty {key}"));
    pair.is_refused("", "line ignored: a line with options admits nobody");

    write(format!("garbage\n{key}"));
    pair.gets_in("");
    pair.server.write(".config/qsh/authorized_keys", "");
    pair.is_refused("", "no line lists this key");
}

#[test]
fn an_unsafe_or_unreadable_authorized_keys_admits_nobody() {
    let pair = Pair::start();
    pair.server.chmod(".ssh/authorized_keys", 0o666);
    pair.is_refused("", "chmod go-w");
    pair.server.chmod(".ssh/authorized_keys", 0o600);
    pair.server
        .sh("mkdir -p .config/qsh; ln -s nowhere .config/qsh/authorized_keys");
    pair.is_refused("", "nobody is admitted: cannot read");
}

#[test]
fn ssh_s_argument_forms_work_and_another_user_is_refused() {
    let pair = Pair::start();
    let user = testkit::user();
    let port = pair.port();
    let address = &pair.address;

    for form in [
        format!("-p {port} {user}@127.0.0.1"),
        format!("-l {user} -p{port} localhost --"),
        format!("127.0.0.1 -o Port={port} -4 -T"),
        format!("--server {address} --"),
        format!("--server {address} {user}@alias"),
    ] {
        assert_eq!(
            qsh(&pair.client, &format!("connect {form} echo -n -p --key x"))
                .run()
                .ok(),
            "-p --key x",
            "{form}"
        );
    }

    pair.run("-l somebody-else", "touch ran")
        .fails(255, "authentication failed");
    assert!(!pair.server.join("ran").exists());
    pair.run("-o StrictHostKeyChecking=no", "true")
        .fails(255, "not supported");
    qsh(&pair.client, "connect").run().fails(255, "Usage");
}

#[test]
fn a_closed_port_is_reported() {
    let port = std::net::UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    qsh(&Home::new(), &format!("connect 127.0.0.1:{port} true"))
        .run()
        .fails(255, "nothing answers");
}

#[test]
fn ssh_s_settings_are_read_as_ssh_reads_them() {
    let pair = Pair::start();
    pair.client
        .write("revoked", format!("@revoked * {}", Key::new(1)));
    let with = |settings: &[&str]| {
        let options = settings.iter().map(|setting| format!("-o{setting}"));
        qsh(&pair.client, "connect")
            .args(options)
            .args([&pair.address, "true"])
            .run()
    };

    let lenient = "StrictHostKeyChecking=accept-new";
    with(&["UserKnownHostsFile=none.txt ~/revoked", lenient]).fails(255, "is revoked");
    with(&["UserKnownHostsFile=%d/revoked", lenient]).fails(255, "not supported");
    with(&[
        "UserKnownHostsFile=new",
        "StrictHostKeyChecking=yes",
        lenient,
    ])
    .fails(255, "unknown host");
}
