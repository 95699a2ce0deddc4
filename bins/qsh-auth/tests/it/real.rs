//! Beside the real OpenSSH, rsync and git.

use testkit::{Home, Run, SshAgent, data};

use crate::{PROGRAM, Pair, qsh};

const TYPES: [&str; 5] = [
    "ed25519",
    "ecdsa -b 256",
    "ecdsa -b 384",
    "ecdsa -b 521",
    "rsa -b 3072",
];

#[test]
#[ignore = "needs ssh-keygen, ssh-agent and ssh-add"]
fn every_key_type_works_on_both_sides_from_files_and_the_agent() {
    for kind in TYPES {
        let pair = Pair::with("--policy openssh", |home| {
            std::fs::remove_file(home.join("host")).unwrap();
            home.keygen("host", &format!("-t {kind}"));
        });
        let client = &pair.client;
        client.sh("rm .ssh/*");
        let user = client.keygen("id", &format!("-t {kind}"));
        let authority = client.keygen("ca", &format!("-t {kind}"));
        client.sh(&format!(
            "ssh-keygen -q -s ca -I test -n {} id.pub",
            testkit::user()
        ));

        pair.server.write(".ssh/authorized_keys", user);
        pair.gets_in("--key id --accept-unknown-host");
        let entry = client.sh(&format!(
            "ssh-keygen -f .config/qsh/known_hosts -F '[127.0.0.1]:{}'",
            pair.port()
        ));
        testkit::assert_has(
            entry,
            pair.server.read("host.pub").trim_end_matches(" test\n"),
        );

        let agent = SshAgent::start(client, &["id"]);
        let through_agent = |options| {
            pair.connect(options, "true")
                .env("SSH_AUTH_SOCK", agent.socket())
                .run()
        };
        through_agent("").ok();
        client.sh("ssh-keygen -q -p -a 1 -N secret -f id");
        through_agent("--key id").ok();
        pair.server.write(
            ".ssh/authorized_keys",
            format!("cert-authority {authority}"),
        );
        through_agent("").exits(255);
        through_agent("--policy openssh").ok();
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn key_commands_print_what_ssh_keygen_prints() {
    let home = Home::new();
    let same = |ours: &str, theirs: &str| {
        assert_eq!(qsh(&home, ours).run().ok(), home.sh(theirs), "{ours}")
    };

    let mut lines = String::from("# note\n\n");
    for (n, kind) in TYPES.iter().enumerate() {
        let line = home.keygen(&format!("k{n}"), &format!("-t {kind}"));
        home.sh(&format!(
            "ssh-keygen -q -s k0 -I test k{n}.pub; cp k{n} alone{n}"
        ));
        let bare = line.trim_end_matches(" test");
        lines += &format!(
            "{line} and more\ncommand=\"a \\\" b\" {bare}\nh,[h]:2 {bare} #x\n@revoked * {line}\n"
        );
        home.write("bare.pub", format!("{bare}\n"));
        same(
            &format!("key public k{n}"),
            &format!("ssh-keygen -y -f k{n}"),
        );
        for file in [
            format!("k{n}"),
            format!("k{n}.pub"),
            format!("k{n}-cert.pub"),
            format!("alone{n}"),
            "bare.pub".into(),
        ] {
            same(
                &format!("key fingerprint {file}"),
                &format!("ssh-keygen -l -f {file}"),
            );
        }
    }

    for copies in [1, 200] {
        home.write("lines", lines.repeat(copies));
        same(
            "key fingerprint lines --hash md5",
            "ssh-keygen -l -E md5 -f lines",
        );
    }

    for name in ["ed25519.ppk3", "ecdsa.pem-explicit", "rsa.pkcs8"] {
        home.copy("in", data("keys").join(name));
        qsh(&home, &format!("key convert in {name}")).run().ok();
        same("key public in", &format!("ssh-keygen -y -f {name}"));
    }
}

#[test]
#[ignore = "needs rsync"]
fn rsync_copies_both_ways() {
    let pair = Pair::start();
    let rsync = format!("rsync -a -e '{PROGRAM} connect -p {}'", pair.port());
    pair.client.sh(&format!(
        "mkdir tree; head -c 20000000 /dev/urandom >'tree/a file'
         {rsync} tree/ {}@127.0.0.1:copy/; {rsync} 127.0.0.1:copy/ back/; diff -r tree back",
        testkit::user()
    ));
    assert!(pair.server.join("copy/a file").exists());
}

#[test]
#[ignore = "needs git"]
fn git_pushes_and_clones() {
    let pair = Pair::start();
    pair.server.sh("git init -q --bare -b main repo");
    let url = format!("ssh://{}@{}/~/repo", testkit::user(), pair.address);
    let subject = pair.client.sh(&format!(
        "export GIT_SSH_COMMAND='{PROGRAM} connect'
         git init -q -b main work; git -C work -c user.name=test -c user.email=test@example.org commit -q --allow-empty -m first
         git -C work push -q {url} main; git clone -q {url} copy; git -C copy log --format=%s"
    ));
    assert_eq!(subject, "first\n");
}
