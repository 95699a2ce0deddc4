//! Differential tests against a real sshd.

use std::collections::BTreeMap;
use std::time::SystemTime;

use authkeys::{AuthorizedKeys, Decision, KeyLine, Policy, Request};
use testkit::{Home, Key, Run, Sshd};

use crate::generate;

fn serve() -> (Home, Sshd) {
    let home = Home::new();
    home.write("host", Key::new(5).private_file());
    home.write("user", Key::new(1).private_file());
    home.write(".ssh/known_hosts", format!("* {}", Key::new(5)));
    let sshd = Sshd::start(&home, "host", "");
    (home, sshd)
}

/// `denied`, `no terminal`, or what the command printed.
fn log_in(home: &Home, sshd: &Sshd, algorithm: &str, terminal: bool) -> String {
    let settings = [
        format!("-oPubkeyAcceptedAlgorithms={algorithm}"),
        format!("-p{}", sshd.port),
    ];
    let mut ssh = home.command("ssh");
    ssh.args(testkit::ssh_options(home, "user"))
        .args(settings)
        .arg(if terminal { "-tt" } else { "-T" });
    let ran = ssh.args(["127.0.0.1", "echo asked"]).run();

    if ran.stderr.contains("Permission denied") {
        "denied".into()
    } else if ran.stderr.contains("PTY allocation request failed") {
        "no terminal".into()
    } else {
        ran.ok().trim().into()
    }
}

#[test]
#[ignore = "needs ssh and sshd"]
fn decisions_agree_with_sshd() {
    let (home, sshd) = serve();
    let random = &mut fastrand::Rng::with_seed(1);
    let user = testkit::user();

    let mut counts = BTreeMap::<_, usize>::new();
    for _ in 0..300 {
        let text = generate::file(random);
        let cert = generate::certificate(random, &user);
        let terminal = random.bool();
        home.write("user-cert.pub", &cert);
        let keys = AuthorizedKeys::load(&home.write(".ssh/authorized_keys", &text)).unwrap();

        let presented = if random.bool() {
            cert
        } else {
            Key::new(1).to_string()
        };
        let presented = presented.parse().unwrap();
        let request = Request::new(&presented, Policy::OpenSsh, SystemTime::now());
        let ours = match keys.decide(&request.from("127.0.0.1".parse().unwrap()).user(&user)) {
            Decision::Allowed(grant) if terminal && !grant.terms.permissions.pty => {
                "no terminal".into()
            }
            Decision::Allowed(grant) => {
                let command = grant.terms.forced_command.unwrap_or("echo asked".into());
                home.sh(str::from_utf8(&command).unwrap()).trim().to_owned()
            }
            _ => "denied".into(),
        };

        let theirs = log_in(&home, &sshd, presented.key_type().name(), terminal);
        assert_eq!(ours, theirs, "{presented}\nin\n{text}");
        *counts.entry(theirs).or_default() += 1;
    }

    println!("{counts:?}");
    assert!(counts.len() == 5 && counts["denied"] < 220);
}

#[test]
#[ignore = "needs ssh and sshd"]
fn sshd_obeys_what_is_added_and_revoked() {
    let (home, sshd) = serve();
    let key = KeyLine::parse(Key::new(1).to_string().as_bytes()).unwrap();
    let path = home.join(".ssh/authorized_keys");

    authkeys::edit(&path, |keys| keys.add(br#"command="echo forced""#, &key)).unwrap();
    assert_eq!(log_in(&home, &sshd, "ssh-ed25519", false), "forced");

    authkeys::edit(&path, |keys| Ok(keys.revoke(&key))).unwrap();
    assert_eq!(log_in(&home, &sshd, "ssh-ed25519", false), "denied");
}
