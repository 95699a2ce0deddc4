//! Real git, with us or ssh-keygen as its `gpg.ssh.program`.

use std::process::Command;

use testkit::{Home, Run, SshAgent, assert_has};

use crate::PROGRAM;

#[test]
#[ignore = "needs git and OpenSSH"]
fn each_program_verifies_the_commits_and_tags_of_the_other() {
    let home = repository();

    for (name, options) in KEY_TYPES {
        let line = home.keygen(name, options);
        home.write("signers", format!("alice@example.org {line}\n"));

        for (signer, verifier) in [(PROGRAM, SSH_KEYGEN), (SSH_KEYGEN, PROGRAM)] {
            signing(&home, signer, &home.name(name), COMMIT).run().ok();
            signing(&home, signer, &home.name(name), "tag -fs -m release v1")
                .run()
                .ok();

            for check in ["verify-commit HEAD", "verify-tag v1"] {
                let report = git(&home, verifier, check).run().exits(0).stderr;
                assert_has(report, "Good \"git\" signature for alice@example.org");
            }
        }
    }
}

#[test]
#[ignore = "needs git and OpenSSH"]
fn a_public_key_or_a_literal_signs_through_the_agent() {
    let home = repository();
    let lines = KEY_TYPES.map(|(name, options)| home.keygen(name, options));
    let agent = SshAgent::start(&home, &KEY_TYPES.map(|(name, _)| name));

    for ((name, _), line) in KEY_TYPES.into_iter().zip(lines) {
        std::fs::remove_file(home.join(name)).unwrap();
        home.write("signers", format!("alice@example.org {line}\n"));

        for key in [home.name(&format!("{name}.pub")), format!("key::{line}")] {
            let without_agent = signing(&home, PROGRAM, &key, COMMIT).run();
            without_agent.fails(128, "needs ssh-agent");

            let mut commit = signing(&home, PROGRAM, &key, COMMIT);
            commit.env("SSH_AUTH_SOCK", agent.socket()).run().ok();
            git(&home, SSH_KEYGEN, "verify-commit HEAD").run().ok();
        }
    }
}

#[test]
#[ignore = "needs git and OpenSSH"]
fn git_log_prints_the_same_with_either_program() {
    let home = repository();
    let key = |name| home.keygen(name, "-t ed25519");
    key("stranger");
    key("certified");
    home.write(
        "signers",
        [
            format!("good@example.org {}\n", key("good")),
            format!("files@example.org namespaces=\"file\" {}\n", key("files")),
            format!(
                "expired@example.org valid-before=\"20200101\" {}\n",
                key("expired")
            ),
            format!("*@example.org cert-authority {}\n", key("ca")),
            format!("revoked@example.org {}\n", key("revoked")),
        ]
        .concat(),
    );
    home.sh(
        "ssh-keygen -s ca -I id -n certified@example.org -V -1d:+1d certified.pub
             ssh-keygen -k -f krl revoked.pub",
    );

    let expected = [
        ("good", "G good@example.org SHA256:"),
        ("stranger", "U  SHA256:"),
        ("files", "B  "),
        ("expired", "U  SHA256:"),
        ("certified-cert.pub", "G certified@example.org SHA256:"),
        ("revoked", "B  "),
    ];
    for signer in [PROGRAM, SSH_KEYGEN] {
        for (name, _) in expected {
            signing(&home, signer, &home.name(name), COMMIT).run().ok();
        }
    }

    for list in ["krl", "revoked.pub"] {
        let table = |program| {
            let words = format!("-c gpg.ssh.revocationFile={list} log --reverse");
            let mut log = git(&home, program, &words);
            log.arg("--format=%G? %GS %GF").run().ok()
        };

        let ours = table(PROGRAM);
        assert_eq!(ours, table(SSH_KEYGEN));
        assert_eq!(ours.lines().count(), 2 * expected.len());
        for (row, (name, start)) in ours.lines().zip(expected.iter().cycle()) {
            assert!(row.starts_with(start), "{name}: {row}");
        }
    }
}

fn repository() -> Home {
    let home = Home::new();
    home.sh("git init -q
             git config user.name Alice
             git config user.email alice@example.org
             git config gpg.format ssh
             git config gpg.ssh.allowedSignersFile signers");
    home
}

fn signing(home: &Home, program: &str, key: &str, words: &str) -> Command {
    let mut command = git(home, program, "-c");
    command
        .arg(format!("user.signingKey={key}"))
        .args(words.split(' '));
    command
}

fn git(home: &Home, program: &str, words: &str) -> Command {
    let mut command = home.command("git");
    command
        .env("GIT_CONFIG_NOSYSTEM", "1")
        .arg("-c")
        .arg(format!("gpg.ssh.program={program}"))
        .args(words.split(' '));
    command
}

const SSH_KEYGEN: &str = "ssh-keygen";
const COMMIT: &str = "commit -S --allow-empty -m change";
const KEY_TYPES: [(&str, &str); 3] = [
    ("ed25519", "-t ed25519"),
    ("ecdsa", "-t ecdsa"),
    ("rsa", "-t rsa -b 2048"),
];
