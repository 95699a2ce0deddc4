//! Real containers, through Podman and the devcontainer CLI.

use serde_json::json;
use testkit::{Home, Podman, Ran, Run, Sshd, Terminal, assert_has};

use crate::{KEY, PROGRAM, project};

fn lace(podman: &Podman, home: &Home, words: &str) -> Ran {
    podman
        .command(home, PROGRAM)
        .args(words.split_whitespace())
        .current_dir(home.join("app"))
        .run()
}

/// Runs a script as the user `node` in the container `agent`.
fn run_as_agent(podman: &Podman, home: &Home, script: &str) -> Ran {
    podman
        .command(home, "podman")
        .args(["exec", "-u", "node", "-w", "/home/node", "agent"])
        .args(["sh", "-c", script])
        .run()
}

#[test]
#[ignore = "needs root, Podman, the devcontainer CLI and OpenSSH"]
fn a_devcontainer_admits_the_key_through_rotation_and_rebuild() {
    let podman = Podman::start();
    let home = project(json!({
        "image": Podman::IMAGE,
        "overrideCommand": false,
        "remoteUser": "node",
        // The CLI's own choice, --userns=keep-id, fails for root.
        "runArgs": ["--uidmap=0:0:65536", "--gidmap=0:0:65536", "--network=slirp4netns"],
        "updateRemoteUserUID": false,
        "userEnvProbe": "none",
        "customizations": { "lace": { "mounts": {
            "odd": { "target": "/odd", "sourceMustBe": "directory", "recommendedSource": "~/a,\"b" },
        } } },
    }));
    home.chmod("", 0o711);
    let run = |words: &str| lace(&podman, &home, words);

    let mut shell = podman.command(&home, "bash");
    assert_has(
        testkit::quick_start("lace-ssh", PROGRAM, shell.current_dir(home.join("app"))),
        "uid=1000(node)",
    );

    let first = run("up --json --docker-path podman").exits(0).json();
    let container = first["container"].as_str().unwrap();
    run("connect -- touch .ssh/known_hosts").ok();
    run("connect -- exit 7").exits(7);
    run("doctor").ok();
    assert_eq!(
        podman.run(&["port", container]),
        format!("2222/tcp -> 127.0.0.1:{}\n", first["port"])
    );

    home.write("a,\"b/file", "mounted");
    assert_eq!(
        podman.run(&["exec", container, "cat", "/odd/file"]),
        "mounted"
    );

    let mut shell = Terminal::start(podman.command(&home, PROGRAM).args([
        "connect",
        "--workspace-folder",
        "app",
    ]));
    assert_eq!(
        shell
            .expect("$ ")
            .type_keys("echo $((6 * 7)); exit\n")
            .expect("42")
            .wait(),
        0
    );

    run("rotate --force").ok();
    home.write(
        "snippet",
        run("snippet ssh-config")
            .ok()
            .replace(KEY, &format!("{KEY}.old")),
    );
    home.command("ssh")
        .args(["-F", "snippet", "-oBatchMode=yes", "lace-app", "id"])
        .run()
        .fails(255, "Permission denied");
    run("connect -- id").ok();
    assert_eq!(run("up --json").exits(0).json()["container"], container);

    for (damage, link) in [
        ("chmod 777 /home/node", "broken  owner"),
        (
            "chmod 755 /home/node; rm /etc/ssh/ssh_host*",
            "broken  sshd",
        ),
    ] {
        podman.run(&["exec", container, "sh", "-c", damage]);
        assert_has(run("doctor").exits(1).stdout, link);
    }

    podman.run(&[
        "exec",
        container,
        "ssh-keygen",
        "-qted25519",
        "-N",
        "",
        "-f/etc/ssh/ssh_host_ed25519_key",
    ]);
    assert_has(run("doctor").exits(1).stdout, "broken  host key");
    run("connect -- id").fails(255, "Host key verification failed");

    let second = run("up --rebuild --json").exits(0).json();
    assert_ne!(second["container"], container);
    assert_eq!(second["port"], first["port"]);
    assert_has(run("connect -- id").ok(), "uid=1000(node)");
}

#[test]
#[ignore = "needs root, Podman, OpenSSH and git"]
fn a_bottle_clones_through_its_alias() {
    let podman = Podman::start();
    let home = project(json!({}));
    let host_key = home.keygen("host", "-t ed25519");
    let key = home.keygen(".ssh/deploy", "-t ed25519");

    home.sh(
        "git init -q owner/repo.git; cd owner/repo.git; echo cloned >file; git add file
             git -c user.name=test -c user.email=test@example.invalid commit -qm first",
    );
    let serve = format!(
        "command=\"cd {} && eval $SSH_ORIGINAL_COMMAND\" {key}",
        home.path().display()
    );
    home.write(".ssh/authorized_keys", serve);
    let sshd = Sshd::start(&home, "host", "");
    let user = testkit::user();

    podman.run(&[
        "run",
        "--detach",
        "--name",
        "agent",
        "--network",
        "host",
        Podman::IMAGE,
        "sleep",
        "600",
    ]);
    let inside = |script: &str| run_as_agent(&podman, &home, script);
    let apply = |host_key: &str| {
        home.write(
            "app/dev.md",
            crate::bottles::manifest(sshd.port, &user, host_key),
        );
        lace(
            &podman,
            &home,
            "bottle apply dev.md --docker agent --docker-path podman",
        )
        .ok()
    };
    let hosts = inside("cat /etc/hosts").ok();
    let clone = format!("git clone -q {user}@gitea:owner/repo.git && cat repo/file");

    apply(&key);
    inside(&clone).fails(128, "Host key verification failed");

    apply(&host_key);
    assert_eq!(inside(&clone).ok(), "cloned\n");
    assert_has(
        inside("ls -l .ssh/bottle/key-*").ok(),
        "-rw------- 1 node node",
    );
    assert_has(inside("ssh -G gitea").ok(), format!("port {}\n", sshd.port));

    assert_eq!(apply(&host_key), "nothing to change\n");
    assert_eq!(inside("cat /etc/hosts").ok(), hosts);
}
