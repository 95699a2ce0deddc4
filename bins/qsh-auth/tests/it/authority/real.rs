//! Our certificates and KRLs, as the real sshd, ssh and ssh-keygen see them.

use testkit::{Home, Key, Ran, Run, SshAgent, Sshd, assert_has, ssh_options, user};

use super::{home, issue};
use crate::qsh;

/// An sshd that trusts only `ca`, and a client that trusts only `ca`.
struct Site {
    home: Home,
    sshd: Sshd,
}

impl Site {
    fn start() -> Self {
        let home = home();
        home.write(
            ".ssh/known_hosts",
            format!("@cert-authority * {}\n", Key::new(9)),
        );
        home.write("revoked", "");
        certify_host(&home, "--host --principal 127.0.0.1 --valid 1h --serial 2");

        Self::with(home)
    }

    fn with(home: Home) -> Self {
        let folder = home.path().display();
        let settings = format!(
            "TrustedUserCAKeys {folder}/ca.pub\n\
             HostCertificate {folder}/host-cert.pub\n\
             RevokedKeys {folder}/revoked\n"
        );

        let sshd = Sshd::start(&home, "host", &settings);
        Self { home, sshd }
    }

    fn certify_me(&self, options: &str) {
        issue(&self.home, &format!("--principal {} {options}", user())).ok();
    }

    fn ssh(&self, flags: &str, command: &str) -> Ran {
        self.home
            .command("ssh")
            // The flags come first, since ssh uses the first value of an option.
            .args(flags.split_whitespace())
            .args(ssh_options(&self.home, "me"))
            .args(["-p", &self.sshd.port.to_string(), "127.0.0.1", command])
            .run()
    }

    #[track_caller]
    fn admits_me(&self) {
        assert_eq!(self.ssh("", "echo in").ok(), "in\n");
    }

    #[track_caller]
    fn refuses_me(&self, logged: &str) {
        self.ssh("", "echo in").fails(255, "Permission denied");
        self.sshd.daemon.expect(logged);
    }
}

fn certify_host(home: &Home, options: &str) {
    qsh(
        home,
        &format!("cert issue host.pub --ca ca --id web {options}"),
    )
    .run()
    .ok();
}

#[test]
#[ignore = "needs sshd and ssh"]
fn sshd_obeys_who_when_and_from_where() {
    let site = Site::start();

    site.certify_me("--valid 1h --source-address 192.0.2.0/24,127.0.0.0/8");
    site.admits_me();

    site.certify_me("--valid -2h:-1h");
    site.refuses_me("expired");
    site.certify_me("--valid +1h:+2h");
    site.refuses_me("not yet valid");
    site.certify_me("--valid 1h --source-address 192.0.2.0/24");
    site.refuses_me("not from a permitted source address");
    site.certify_me("--valid 1h --critical-option a@example.org");
    site.refuses_me("a@example.org");
    issue(&site.home, "--principal someone-else --valid 1h").ok();
    site.refuses_me("not a listed principal");
}

#[test]
#[ignore = "needs sshd and ssh"]
fn sshd_obeys_what_a_session_may_do() {
    let site = Site::start();
    let _agent = SshAgent::start(&site.home, &["host"]);
    let forward_agent = format!("-A -oIdentityAgent={}", site.home.name("agent.sock"));
    let forward_port = "-oExitOnForwardFailure=yes -R 0:127.0.0.1:1";

    for (forbidding, flags, command) in [
        ("--no-pty", "-tt", "test -t 0"),
        ("--no-port-forwarding", forward_port, "true"),
        (
            "--no-agent-forwarding",
            &forward_agent,
            "test -n \"$SSH_AUTH_SOCK\"",
        ),
    ] {
        site.certify_me("--valid 1h");
        site.ssh(flags, command).ok();

        site.certify_me(&format!("--valid 1h {forbidding}"));
        assert_ne!(site.ssh(flags, command).code, 0, "{forbidding}");
        site.admits_me();
    }

    // sshd tells a verbose client what it took from the certificate.
    for (options, granted) in [
        (
            "--no-x11-forwarding",
            "agent-forwarding port-forwarding pty user-rc",
        ),
        (
            "--no-user-rc",
            "agent-forwarding port-forwarding pty x11-forwarding",
        ),
        ("--clear --extension permit-pty", "pty"),
    ] {
        site.certify_me(&format!("--valid 1h {options}"));
        let log = site.ssh("-v", "true").stderr.replace('\r', "");
        assert_has(log, format!("key options: {granted}\n"));
    }

    site.certify_me("--valid 1h --force-command whoami");
    assert_eq!(site.ssh("", "echo in").ok().trim(), user());
}

#[test]
#[ignore = "needs sshd and ssh"]
fn ssh_obeys_the_limits_of_a_host_certificate() {
    for (options, message) in [
        (
            "--host --principal other.example --valid 1h",
            "not a listed principal",
        ),
        ("--host --principal 127.0.0.1 --valid -2h:-1h", "expired"),
        (
            "--host --principal 127.0.0.1 --valid +1h:+2h",
            "not yet valid",
        ),
    ] {
        let Site { home, .. } = Site::start();
        certify_host(&home, options);

        let site = Site::with(home);
        site.certify_me("--valid 1h");
        site.ssh("", "true").fails(255, message);
    }
}

#[test]
#[ignore = "needs sshd and ssh"]
fn sshd_and_ssh_obey_our_krls() {
    let site = Site::start();
    site.certify_me("--valid 1h --serial 7");

    for (unrelated, revoking) in [
        ("--ca ca.pub --serial 8-100", "--ca ca.pub --serial 5-7"),
        ("--ca host.pub --id test", "--ca ca.pub --id test"),
        ("--key host-cert.pub", "--key me-cert.pub"),
        ("--key host.pub", "--key me.pub"),
        ("--key host.pub", "--key ca.pub"),
    ] {
        site.home.write("revoked", "");
        qsh(&site.home, &format!("krl add revoked {unrelated}"))
            .run()
            .ok();
        site.admits_me();

        qsh(&site.home, &format!("krl add revoked {revoking}"))
            .run()
            .ok();
        site.refuses_me("revoked by file");
    }

    site.home.write("revoked", "");
    let flag = "-oRevokedHostKeys=hosts.krl";
    qsh(&site.home, "krl add hosts.krl --ca ca.pub --serial 1")
        .run()
        .ok();
    site.ssh(flag, "true").ok();
    qsh(&site.home, "krl add hosts.krl --ca ca.pub --serial 2")
        .run()
        .ok();
    site.ssh(flag, "true").fails(255, "revoked by file");
}

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_lists_our_certificates_as_it_does_its_own() {
    let home = Home::new();
    let kinds = [
        "ed25519",
        "ecdsa -b 256",
        "ecdsa -b 384",
        "ecdsa -b 521",
        "rsa -b 2048",
    ];
    let options = [
        ("", ""),
        ("--host", "-h"),
        (
            "--no-pty --no-x11-forwarding",
            "-O no-pty -O no-x11-forwarding",
        ),
        (
            "--clear --extension permit-user-rc --extension a@b=c --no-touch-required",
            "-O clear -O permit-user-rc -O extension:a@b=c -O no-touch-required",
        ),
        (
            "--source-address 10.0.0.0/8,::1 --force-command true --critical-option a@b",
            "-O source-address=10.0.0.0/8,::1 -O force-command=true -O critical:a@b",
        ),
    ];
    for (index, kind) in kinds.iter().enumerate() {
        home.keygen(&format!("key{index}"), &format!("-t {kind}"));
    }

    for (index, (ours, theirs)) in options.into_iter().enumerate() {
        let key = format!("key{index}");
        let ca = format!("key{}", (index + 1) % kinds.len());
        let list = format!("ssh-keygen -L -f {key}-cert.pub");
        let valid = "20300101:20300601123000Z";

        home.sh(&format!(
            "ssh-keygen -q -s {ca} -I id -n a,b -z 7 -V {valid} {theirs} {key}.pub"
        ));
        let expected = home.sh(&list);

        let words = format!(
            "cert issue {key}.pub --ca {ca} --id id --principal a,b --serial 7 --valid {valid} {ours}"
        );
        assert_has(qsh(&home, &words).run().ok(), "replaced");
        assert_eq!(home.sh(&list), expected);
    }
}

#[test]
#[ignore = "needs ssh-agent and ssh-keygen"]
fn a_ca_signs_from_a_real_agent() {
    for (kind, algorithm) in [
        ("ed25519", "ssh-ed25519"),
        ("ecdsa", "ecdsa-sha2-nistp256"),
        ("rsa -b 2048", "rsa-sha2-512"),
    ] {
        let home = home();
        home.keygen("held", &format!("-t {kind}"));
        let agent = SshAgent::start(&home, &["held"]);
        home.sh("rm held");

        qsh(
            &home,
            "cert issue me.pub --ca held.pub --id test --principal me --valid 1h",
        )
        .env("SSH_AUTH_SOCK", agent.socket())
        .run()
        .ok();
        assert_has(
            home.sh("ssh-keygen -L -f me-cert.pub"),
            format!("(using {algorithm})"),
        );
    }
}
