//! The `agent` commands, against the real ssh-agent and ssh-add.

use std::process::Command;

use testkit::{Askpass, Daemon, Home, Key, MockAgent, PASSPHRASE, Ran, Run};
use testkit::{assert_has, data, string, wait_for};

use crate::{fingerprint, qsh};

/// A home with an empty ssh-agent, which asks for confirmations through `askpass`.
struct Desktop {
    _agent: Daemon,
    home: Home,
    askpass: Askpass,
}

impl Desktop {
    fn start() -> Self {
        let home = Home::new();
        let askpass = Askpass::answering(&["yes"]);

        let mut command = home.command("ssh-agent");
        let socket = home.join("agent.sock");
        let agent = command
            .arg("-Da")
            .arg(&socket)
            .envs(askpass.forced())
            .daemon();
        wait_for("the agent", || {
            std::os::unix::net::UnixStream::connect(&socket).ok()
        });

        Self {
            _agent: agent,
            home,
            askpass,
        }
    }

    fn command(&self, words: &str) -> Command {
        let mut command = qsh(&self.home, &format!("agent {words}"));
        command.env("SSH_AUTH_SOCK", self.home.join("agent.sock"));
        command
    }

    fn run(&self, words: &str) -> Ran {
        self.command(words).run()
    }

    fn ssh_add(&self, words: &str) -> Command {
        let mut command = self.home.command("ssh-add");
        command.env("SSH_AUTH_SOCK", self.home.join("agent.sock"));
        command.args(words.split_whitespace());
        command
    }

    /// How many identities ssh-add lists.
    fn count(&self) -> usize {
        self.ssh_add("-l").run().stdout.matches("SHA256:").count()
    }

    /// Makes the key `name`, and the certificate `NAME-cert.pub`.
    fn certified_key(&self, name: &str, kind: &str) {
        self.home.keygen(name, &format!("-t {kind}"));
        self.home.write("ca", Key::new(9).private_file());
        self.home
            .sh(&format!("ssh-keygen -q -s ca -I test -n ada {name}.pub"));
    }
}

#[test]
#[ignore = "needs ssh-agent, ssh-add and ssh-keygen"]
fn every_type_is_added_with_its_certificate_and_signs() {
    for kind in [
        "ed25519",
        "ecdsa -b 256",
        "ecdsa -b 384",
        "ecdsa -b 521",
        "rsa -b 1024",
    ] {
        let desktop = Desktop::start();
        desktop.certified_key("id", kind);

        desktop.run("add id").fails(0, "added the certificate");

        assert_eq!(desktop.count(), 2);
        desktop.ssh_add("-T id.pub id-cert.pub").run().ok();
        assert_eq!(desktop.run("list").ok(), desktop.ssh_add("-l").run().ok());
        assert_eq!(
            desktop.run("list --public").ok(),
            desktop.ssh_add("-L").run().ok()
        );
    }
}

#[test]
#[ignore = "needs ssh-agent, ssh-add and ssh-keygen"]
fn a_key_takes_all_its_certificates_with_it() {
    let desktop = Desktop::start();
    desktop.certified_key("id", "ed25519");
    desktop.home.write("other", Key::new(1).private_file());
    desktop.ssh_add("id other").run().ok();
    desktop
        .home
        .sh("ssh-keygen -q -s ca -I renewed -n ada id.pub");
    desktop
        .run("add id --lifetime 1h")
        .fails(0, "another certificate");
    assert_eq!(desktop.count(), 4);

    desktop.run("remove id-cert.pub").ok();
    assert_eq!(desktop.count(), 3);

    desktop.home.sh("rm id");
    desktop.run("remove id").ok();
    assert_eq!(desktop.count(), 1);

    let both = format!("remove id.pub {}", fingerprint(1));
    desktop.run(&both).fails(1, "does not hold id.pub");
    desktop.run("list").fails(1, "holds no keys");
}

#[test]
#[ignore = "needs ssh-agent and ssh-add"]
fn the_usual_keys_are_added_with_one_question_for_a_shared_passphrase() {
    let desktop = Desktop::start();
    desktop.run("add").fails(1, "no key with a usual name");
    desktop
        .home
        .copy(".ssh/id_rsa", data("keys/rsa.pem-locked"));
    desktop.home.write(".ssh/id_ecdsa", "damaged");
    desktop
        .home
        .copy(".ssh/id_ed25519", data("keys/ed25519.ppk3-locked"));

    let askpass = Askpass::answering(&["wrong", PASSPHRASE]);
    let ran = desktop.command("add").envs(askpass.forced()).run();

    ran.fails(2, "id_ecdsa: not a private key");
    assert_eq!(askpass.questions().len(), 2);
    let listed = desktop.run("list --json").json();
    assert_eq!(listed[0]["comment"], desktop.home.name(".ssh/id_rsa"));
    assert_eq!(listed[1]["type"], "ssh-ed25519");

    desktop.run("remove .ssh/id_ed25519").ok();
    assert_eq!(desktop.count(), 1);
    desktop.run("remove --all").ok();
    assert_eq!(desktop.count(), 0);
}

#[test]
#[ignore = "needs ssh-agent, ssh-add and ssh-keygen"]
fn the_agent_obeys_the_limits_on_a_key_and_its_certificate() {
    let desktop = Desktop::start();
    desktop.certified_key("id", "ed25519");

    // The user agrees once, and then declines.
    desktop.run("add id --confirm").ok();
    desktop.ssh_add("-T id.pub").run().ok();
    desktop.ssh_add("-T id-cert.pub").run().exits(1);
    assert_eq!(desktop.askpass.questions().len(), 2);

    desktop.run("add id --lifetime 1s").ok();
    wait_for("the key to expire", || (desktop.count() == 0).then_some(()));
}

#[test]
#[ignore = "needs ssh-agent, ssh-add and ssh-keygen"]
fn what_cannot_be_added_or_removed_says_why() {
    let desktop = Desktop::start();
    desktop.certified_key("id", "ed25519");
    desktop.home.write("other", Key::new(1).private_file());
    desktop
        .home
        .sh("cp id-cert.pub other-cert.pub; chmod 644 id");

    desktop.run("add id").fails(2, "chmod 600");
    desktop.run("add id.pub").fails(2, "this is a public key");
    assert_eq!(desktop.count(), 0);
    desktop
        .run("add other")
        .fails(2, "certificate is for another key");
    desktop
        .command("add -")
        .feed(Key::new(2).private_file())
        .ok();
    assert_eq!(desktop.count(), 2);

    let askpass = Askpass::answering(&["lock", "lock"]);
    desktop.ssh_add("-x").envs(askpass.forced()).run().ok();
    for words in ["add other", "remove other", "remove --all", "list"] {
        desktop.run(words).fails(1, "locked");
    }
}

#[test]
fn a_missing_agent_or_argument_is_named() {
    let home = Home::new();

    for words in ["agent list", "agent add", "agent remove --all"] {
        qsh(&home, words).run().fails(2, "SSH_AUTH_SOCK is not set");

        let ran = qsh(&home, words).env("SSH_AUTH_SOCK", "gone").run();
        ran.fails(2, "cannot talk to ssh-agent at gone");
    }
    qsh(&home, "agent remove").run().fails(2, "<FILE>");
    qsh(&home, "agent add --lifetime 0")
        .run()
        .fails(2, "at least one second");
}

#[test]
fn an_identity_of_an_unknown_type_is_mentioned() {
    let blobs = [string("ssh-future"), Key::new(1).blob()];
    let agent = MockAgent::listing(blobs.map(|blob| (blob, None)).into());

    let home = Home::new();
    let ran = qsh(&home, "agent list")
        .env("SSH_AUTH_SOCK", agent.socket())
        .run();

    assert_has(ran.fails(0, "ssh-future").stdout, fingerprint(1));
}
