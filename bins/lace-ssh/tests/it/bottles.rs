//! `bottle`, with a folder or the smolvm stand-in for the sandbox.

use serde_json::json;
use testkit::{Home, Key, assert_has, data};

use crate::lace;

pub(crate) fn manifest(port: u16, user: &str, host_key: &str) -> String {
    format!(
        "---
egress:
  routes: []
git:
  remotes:
    repo: ssh://{user}@127.0.0.1:{port}/owner/repo.git
ssh:
  known_hosts:
    - \"[127.0.0.1]:{port} {host_key}\"
    - \"[127.0.0.1]:{port} {host_key}\"
  config:
    - {{ Host: gitea, Hostname: 127.0.0.1, Port: {port}, User: {user}, IdentityFile: ~/.ssh/deploy }}
    - {{ Host: gitea.example, Hostname: 127.0.0.1, Port: {port}, User: {user}, IdentityFile: ~/.ssh/../.ssh/deploy }}
---
Notes.
"
    )
}

fn host_key() -> String {
    testkit::line(&Key::new(9).blob())
}

/// A home with a deploy key, and the bottle `dev` that uses it.
fn bottled() -> Home {
    let home = Home::new();
    home.write(".ssh/deploy", Key::new(1).private_file());
    home.write(
        ".bot-bottle/bottles/dev.md",
        manifest(30009, "git", &host_key()),
    );
    home
}

/// The staged key's path from the bottle's home.
fn staged(home: &Home) -> String {
    let plan = lace(home, "bottle plan dev --json").exits(0).json();
    assert_eq!(plan["keys"].as_array().unwrap().len(), 1);
    plan["keys"][0]["path"]
        .as_str()
        .unwrap()
        .strip_prefix("/home/node/")
        .unwrap()
        .into()
}

#[test]
fn a_plan_is_applied_once_and_shows_no_secret() {
    let home = bottled();
    let key = staged(&home);
    let mut shown =
        lace(&home, "bottle plan dev").ok() + &lace(&home, "bottle plan dev --json").ok();

    lace(&home, "bottle apply dev --into out").ok();
    assert_eq!(home.read(&format!("out/{key}")), home.read(".ssh/deploy"));
    assert_eq!(home.mode(&format!("out/{key}")), 0o600);
    assert_eq!(
        home.read("out/.ssh/known_hosts"),
        format!("[127.0.0.1]:30009 {}\n", host_key())
    );

    let rendered = home.read("out/.ssh/config") + &home.read("out/.ssh/bottle/state.json");
    assert_eq!(
        rendered
            .matches(&format!("IdentityFile /home/node/{key}\n"))
            .count(),
        2
    );
    assert!(!rendered.contains(&home.name("")) && !rendered.contains("deploy"));
    shown += &rendered;
    assert!(
        home.read(".ssh/deploy")
            .lines()
            .all(|line| !shown.contains(line))
    );
    assert_eq!(home.sh("cd out; find . -type f | wc -l").trim(), "4");

    home.chmod("out/.ssh/config", 0o666);
    assert_eq!(
        lace(&home, "bottle apply dev --into out").ok(),
        "nothing to change\n"
    );
    assert_eq!(home.mode("out/.ssh/config"), 0o600);
    assert_eq!(
        lace(&home, "bottle plan dev --json").json()["other"],
        json!({ "egress": { "routes": [] } })
    );
}

#[test]
fn what_is_dropped_goes_and_what_is_not_ours_stays() {
    let home = bottled();
    let theirs = [
        (".ssh/config", "User me\n"),
        (".ssh/known_hosts", "other ssh-ed25519 AAAA\n"),
        (".ssh/bottle/mine", "x"),
        (".gitconfig", "[user]\n"),
    ];
    for (name, text) in theirs {
        home.write(&format!("out/{name}"), text);
    }

    let key = format!("out/{}", staged(&home));
    lace(&home, "bottle apply dev --into out --git-gate git://gate").ok();
    assert!(home.join(&key).exists() && home.mode("out/.gitconfig") == 0o600);

    home.write(".bot-bottle/bottles/dev.md", "---\n---\n");
    lace(&home, "bottle apply dev --into out").ok();
    assert!(!home.join(&key).exists());
    for (name, text) in theirs {
        assert_eq!(home.read(&format!("out/{name}")), text);
    }
}

#[test]
fn an_edit_inside_our_part_is_kept_in_a_copy() {
    let home = bottled();
    lace(&home, "bottle apply dev --into out").ok();
    home.write(
        "out/.ssh/config",
        home.read("out/.ssh/config").replace("30009", "2200"),
    );
    lace(&home, "bottle apply dev --into out").fails(0, "was edited");
    assert_has(home.sh("cat out/.ssh/config.edited-*"), "Port 2200");
}

#[test]
fn a_copy_is_not_written_through_a_planted_link() {
    let home = bottled();
    lace(&home, "bottle apply dev --into out").ok();
    let edited = home.read("out/.ssh/config").replace("30009", "2200");

    // A first round shows what the copy of this text is called.
    home.write("out/.ssh/config", &edited);
    lace(&home, "bottle apply dev --into out").fails(0, "was edited");
    home.write("victim", "untouched");
    home.sh(r#"ln -sf "$PWD/victim" out/.ssh/config.edited-*"#);

    home.write("out/.ssh/config", &edited);
    lace(&home, "bottle apply dev --into out").fails(2, "symbolic link");
    assert_eq!(home.read("victim"), "untouched");
    assert_eq!(home.read("out/.ssh/config"), edited);
}

#[test]
fn the_agent_cannot_steer_an_apply() {
    let home = bottled();
    home.write(
        "out/.ssh/bottle/state.json",
        r#"{"version": 1, "keys": ["../.ssh/deploy", ".ssh/bottle/key-/../../../../.ssh/deploy"]}"#,
    );
    lace(&home, "bottle apply dev --into out").ok();
    assert!(home.join(".ssh/deploy").exists());

    home.sh("rm out/.ssh/config; ln -s ../../.ssh/deploy out/.ssh/config");
    lace(&home, "bottle apply dev --into out").fails(2, "symbolic link");
    assert_eq!(home.read(".ssh/deploy"), Key::new(1).private_file());
}

#[test]
fn the_first_format_of_the_state_opens_and_a_newer_one_is_refused() {
    let home = bottled();
    let state = "out/.ssh/bottle/state.json";
    home.copy(state, data("formats/lace-ssh-1/state.json"));
    let dropped = home.write("out/.ssh/bottle/key-0123456789abcdef", "");
    lace(&home, "bottle apply dev --into out").ok();
    assert!(!dropped.exists());

    home.write(state, r#"{"version": 2}"#);
    lace(&home, "bottle apply dev --into out").fails(2, "format version 2");
}

#[test]
fn smolvm_gets_the_same_files_by_these_commands() {
    let home = bottled();
    let guest = home.name("guest");
    let key = staged(&home);

    lace(
        &home,
        &format!("bottle apply dev --smolvm vm --home {guest}"),
    )
    .ok();
    lace(
        &home,
        &format!("bottle apply dev --into out --home {guest}"),
    )
    .ok();
    for name in [".ssh/config", ".ssh/known_hosts", &key] {
        assert_eq!(
            home.read(&format!("guest/{name}")),
            home.read(&format!("out/{name}"))
        );
    }

    let exec =
        |words: &str, path: &str| format!("machine exec --name vm -- {words} {guest}/{path}");
    let mut expected = vec!["machine exec --name vm -- true".to_owned()];
    for folder in [".ssh", ".ssh/bottle"] {
        expected
            .extend(["mkdir -p", "chown node:node", "chmod 700"].map(|words| exec(words, folder)));
    }
    // The first copy is killed, and tried again.
    expected.push(format!("machine cp vm:{guest}/.ssh/bottle/state.json"));
    for file in [
        ".ssh/bottle/state.json",
        &key,
        ".ssh/config",
        ".ssh/known_hosts",
    ] {
        expected.extend([
            format!("machine cp vm:{guest}/{file}"),
            exec("chown node:node", file),
            exec("chmod 600", file),
        ]);
    }
    assert_eq!(smolvm_calls(&home), expected);
}

/// The calls that the stand-in has logged, other than those that read a file.
fn smolvm_calls(home: &Home) -> Vec<String> {
    let mut calls = Vec::new();
    for line in home.read("smolvm.log").lines() {
        if line.contains("-- sh -c") {
            continue;
        }

        let mut words: Vec<&str> = line.split(' ').collect();
        if line.starts_with("machine cp") {
            // The source of a copy is a temporary file, whose name is random.
            words.remove(2);
        }
        calls.push(words.join(" "));
    }
    calls
}

#[test]
fn parents_are_merged_and_their_faults_named() {
    let home = bottled();
    home.write(
        "child.yml",
        "extends: dev\ngit:\n  remotes:\n    more: git@gitea:owner/more.git\n",
    );
    assert_eq!(
        lace(&home, "bottle check child.yml").ok(),
        "valid; remotes: 2, hosts: 2, known_hosts lines: 1\n"
    );

    home.write("child.yml", "extends: dve\n");
    lace(&home, "bottle check child.yml")
        .fails(1, "child.yml:1: extends: there is no bottle dve")
        .fails(1, "\"dev\"");

    home.write("child.yml", "extends: child\n");
    lace(&home, "bottle check child.yml").fails(1, "cycle");
    lace(&home, "bottle check absent.md").exits(2);

    std::fs::remove_file(home.join(".ssh/deploy")).unwrap();
    lace(&home, "bottle apply dev --into out").fails(2, "IdentityFile");
    assert!(!home.join("out").exists());
}

#[test]
#[ignore = "needs OpenSSH and git"]
fn ssh_and_git_agree_with_the_manifest() {
    let home = bottled();
    home.write("out/.ssh/config", "User me\nPort 1\n");
    lace(&home, "bottle apply dev --into out --git-gate git://gate").ok();

    let identity = format!("identityfile /home/node/{}", staged(&home));
    for alias in ["gitea", "gitea.example"] {
        let seen = home.sh(&format!("ssh -G -F out/.ssh/config {alias}"));
        for line in ["hostname 127.0.0.1", "port 30009", "user git", &identity] {
            assert_has(&seen, format!("{line}\n"));
        }
    }
    assert_has(home.sh("ssh -G -F out/.ssh/config elsewhere"), "user me\n");

    for url in [
        "ssh://git@127.0.0.1:30009/owner/repo.git",
        "ssh://git@gitea.example/owner/repo",
        "ssh://gitea:30009/owner/repo.git",
        "git@gitea:owner/repo.git",
        "git@gitea:/owner/repo",
        "git+ssh://git@gitea/~/owner/repo.git",
        "gitea.example:owner/repo.git",
    ] {
        assert_eq!(
            home.sh(&format!("HOME=$PWD/out git ls-remote --get-url {url}")),
            "git://gate/repo.git\n"
        );
    }
}
