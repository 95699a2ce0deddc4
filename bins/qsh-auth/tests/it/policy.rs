//! `--policy openssh` and `--revoked-keys`.

use testkit::{Cert, Home, Key, MockAgent, Run};

use crate::Pair;

fn openssh(options: &str) -> Pair {
    Pair::with("--policy openssh", |home| {
        home.write(".ssh/authorized_keys", format!("{options} {}", Key::new(2)));
    })
}

#[test]
fn a_forced_command_replaces_what_was_asked() {
    let pair = openssh(r#"command="echo forced: ${SSH_ORIGINAL_COMMAND-none}""#);
    assert_eq!(
        pair.run("", "touch ran; $(touch ran)").ok(),
        "forced: touch ran; $(touch ran)\n"
    );
    assert_eq!(
        pair.connect("", "").feed("touch ran").ok(),
        "forced: none\n"
    );
    assert!(!pair.server.join("ran").exists());
}

#[test]
fn no_pty_and_restrict_deny_a_terminal() {
    for options in ["no-pty", "restrict"] {
        openssh(options)
            .run("-t", "test -t 0")
            .fails(1, "no terminal");
    }
    openssh("restrict,pty").run("-t", "test -t 0").ok();
}

#[test]
fn from_and_expiry_are_enforced() {
    openssh(r#"from="127.0.0.0/8",expiry-time="20900101""#).gets_in("");
    openssh(r#"from="10.*""#).is_refused("", "from= does not admit 127.0.0.1");
    openssh(r#"expiry-time="20200101""#).is_refused("", "expired");
}

#[test]
fn a_security_key_needs_its_touch_unless_the_line_waives_it() {
    let pair = openssh("");
    for (options, flags, status) in [
        ("", 1, 0),
        ("", 0, 255),
        ("no-touch-required", 0, 0),
        ("verify-required", 1, 255),
        ("verify-required", 5, 0),
    ] {
        let key = Key::new(3).on_device(flags);
        pair.server
            .write(".ssh/authorized_keys", format!("{options} {key}"));
        let agent = MockAgent::holding(&[key]);
        pair.connect("", "true")
            .env("SSH_AUTH_SOCK", agent.socket())
            .run()
            .exits(status);
    }
}

#[test]
fn user_certificates_count_only_when_both_sides_say_so() {
    let lenient = Pair::with("--policy openssh", trust_ca);
    let strict = Pair::with("", trust_ca);
    let valid = Cert {
        options: vec![("force-command", "echo certified")],
        ..Cert::user(&testkit::user())
    };

    issue(&lenient, valid.clone());
    issue(&strict, valid.clone());
    assert_eq!(
        lenient.run("--policy openssh", "echo asked").ok(),
        "certified\n"
    );
    lenient.is_refused("", "no line lists this key");
    strict.is_refused("--policy openssh", "do not count under the strict policy");

    issue(
        &lenient,
        Cert {
            validity: 0..1,
            ..valid
        },
    );
    lenient.is_refused("--policy openssh", "the certificate expired");
}

fn trust_ca(home: &Home) {
    home.write(
        ".ssh/authorized_keys",
        format!("cert-authority {}", Key::new(9)),
    );
}

/// Puts a certificate from the trusted CA beside the client's key.
fn issue(pair: &Pair, cert: Cert) {
    let signed = cert.sign(&Key::new(2), &Key::new(9));
    pair.client.write(".ssh/id_ed25519-cert.pub", signed);
}

#[test]
fn a_host_certificate_spares_the_first_use() {
    let cert = Cert::host("127.0.0.1").sign(&Key::new(1), &Key::new(9));
    let pair = Pair::with("--policy openssh", |home| {
        home.write("host-cert.pub", cert);
    });
    pair.client.write(
        ".ssh/known_hosts",
        format!("@cert-authority * {}", Key::new(9)),
    );
    pair.gets_in("--policy openssh");
    pair.run("", "true")
        .fails(255, "skipped under the strict policy")
        .fails(255, "unknown host");
    crate::qsh(
        &pair.client,
        &format!("connect --policy openssh localhost:{} true", pair.port()),
    )
    .run()
    .fails(255, "principal");
    pair.client.write(
        ".config/qsh/known_hosts",
        format!("@revoked * {}", Key::new(9)),
    );
    pair.run("--policy openssh", "true").fails(255, "revoked");
}

#[test]
fn the_revocation_list_is_read_for_each_login_and_fails_closed() {
    let pair = Pair::with("--revoked-keys revoked", |_| {});
    pair.is_refused("", "nobody is admitted: cannot read revoked");
    pair.server.write("revoked", Key::new(3).to_string());
    pair.gets_in("");
    pair.server.write("revoked", Key::new(2).to_string());
    pair.is_refused("", "revoked:1: the key is revoked");

    pair.server
        .write("revoked", format!("\u{feff}{}", Key::new(3)));
    pair.gets_in("");
    pair.daemon.expect("OpenSSH cannot read this list");
}

#[test]
fn a_pipe_is_no_revocation_list() {
    let pair = Pair::with("--revoked-keys pipe", |home| {
        home.sh("mkfifo pipe");
    });
    pair.is_refused("", "pipe is not a regular file");
}
