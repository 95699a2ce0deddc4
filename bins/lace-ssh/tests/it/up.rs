//! `up` as far as the generated config, and the commands that read what it recorded.

use serde_json::{Value, json};
use testkit::{Home, Ran, Run, assert_has, data};

use crate::{
    FUNDAMENTALS, KEY, PUBLIC, WEZTERM, command, generated, key_mount, lace, project, set_source,
    up,
};

/// A project with sshd, and nothing of lace's.
fn plain() -> Home {
    let features = json!({ "ghcr.io/devcontainers/features/sshd:1": {} });
    project(json!({ "image": "x", "remoteUser": "node", "features": features }))
}

#[test]
fn every_kind_of_project_gets_the_key_and_a_loopback_port() {
    let by_hand = key_mount(&format!("${{localEnv:HOME}}/{PUBLIC}"), "/home/node");
    for (home, is_written_by_hand) in [
        (plain(), false),
        (
            project(json!({ "image": "x", "features": { WEZTERM: {} } })),
            false,
        ),
        (
            project(json!({ "remoteUser": "node", "features": { WEZTERM: {}, FUNDAMENTALS: {} } })),
            false,
        ),
        (
            project(
                json!({ "remoteUser": "node", "customizations": { "lace": { "prebuildFeatures": { FUNDAMENTALS: {} } } } }),
            ),
            false,
        ),
        (project(json!({ "image": "x", "mounts": [by_hand] })), true),
    ] {
        home.write("app/.lace/devcontainer.json", "lace's own");
        let ran = up(&home, "");
        let config = generated(&ran);
        let report = ran.json();

        let mount = if is_written_by_hand {
            by_hand.clone()
        } else {
            key_mount(&home.name(PUBLIC), "/home/node")
        };
        assert_eq!(config["mounts"], json!([mount]));
        assert_eq!(
            config["appPort"],
            json!([format!("127.0.0.1:{}:2222", report["port"])])
        );
        assert!((22425..=22499).contains(&report["port"].as_u64().unwrap()));
        assert_eq!(report["identity_file"], home.name(KEY));
        assert_eq!(report["user"], "node");
        assert_eq!(home.read("app/.lace/devcontainer.json"), "lace's own");
        assert!(home.join(PUBLIC).is_file() && !home.join("devcontainer.log").exists());
    }
}

#[test]
fn the_snippet_is_shown_only_with_a_new_key() {
    let home = plain();
    let first = up(&home, "").fails(0, home.name(KEY));
    assert_has(
        &first.stderr,
        format!("remote_address = \"127.0.0.1:{}\"", first.json()["port"]),
    );

    assert_eq!(up(&home, "").exits(0).stderr, "");
    assert_has(
        lace(&home, "snippet wezterm --workspace-folder app").ok(),
        "username = \"node\"",
    );
    assert_eq!(home.join(".ssh").read_dir().unwrap().count(), 0);
}

#[test]
fn a_port_is_stable_and_no_two_projects_share_one() {
    let home = plain();
    // Away from the start of the range, which the other tests probe.
    let saved = json!({ "assignments": { "wezterm-server/hostSshPort": { "port": 22490 } } });
    for name in ["app", "other"] {
        home.write(
            &format!("{name}/.lace/port-assignments.json"),
            saved.to_string(),
        );
    }
    home.write("other/.devcontainer/devcontainer.json", "{}");

    assert_eq!(planned_port(&home, "app"), 22490);
    assert_ne!(planned_port(&home, "other"), 22490);
    assert_eq!(planned_port(&home, "app"), 22490);

    let _squatter = std::net::TcpListener::bind("127.0.0.1:22490").unwrap();
    assert_ne!(planned_port(&home, "app"), 22490);
}

fn planned_port(home: &Home, folder: &str) -> Value {
    let words = format!("up --no-start --json --workspace-folder {folder}");
    lace(home, &words).json()["port"].clone()
}

#[test]
fn sshd_is_never_published_beyond_loopback() {
    let ports = json!([
        "${lace.port(wezterm-server/hostSshPort)}:2222",
        "2200:2222",
        "2220-2225:2220-2225",
        3000
    ]);
    let home = project(json!({ "features": { WEZTERM: {} }, "appPort": ports }));
    let ran = up(&home, "").fails(0, "2200:2222 is dropped");
    assert_eq!(
        generated(&ran)["appPort"],
        json!([format!("127.0.0.1:{}:2222", ran.json()["port"]), 3000])
    );
}

#[test]
fn an_override_is_used_and_never_generated() {
    let home = project(json!({ "features": { WEZTERM: {} } }));
    set_source(&home, "wezterm-server/authorized-keys", "~/.ssh/corp.pub");
    up(&home, "").fails(
        2,
        "the override source for wezterm-server/authorized-keys does not exist",
    );

    home.copy(".ssh/corp.pub", data("reports/19-sec1.key.pub"));
    home.copy(".ssh/corp", data("reports/19-sec1.key"));
    let ran = up(&home, "");
    assert_eq!(
        generated(&ran)["mounts"],
        json!([key_mount(&home.name(".ssh/corp.pub"), "/home/node")])
    );
    assert_eq!(ran.json()["identity_file"], home.name(".ssh/corp"));
    assert!(!home.join(KEY).exists());

    set_source(&home, "wezterm-server/authorized-keys", "~/.ssh/corp");
    up(&home, "--skip-validation").fails(2, "is a private key");
}

#[test]
fn sources_resolve_in_order_and_templates_expand() {
    let mounts = json!({
        "chosen": { "target": "/a", "sourceMustBe": "directory", "recommendedSource": "~/unused" },
        "advised": { "target": "/b", "sourceMustBe": "directory", "recommendedSource": "~/${lace.projectName}-b" },
        "default": { "target": "/home/${_REMOTE_USER}/c", "recommendedSource": "~/advice" },
    });
    let home = project(json!({
        "remoteUser": "dev",
        "customizations": { "lace": { "mounts": mounts, "repoMounts": {}, "workspace": {} } },
        "mounts": ["${lace.mount(project/advised)}"],
        "containerEnv": {
            "A": "${lace.mount(project/chosen).source}",
            "C": "${lace.mount(project/default).target}:${localEnv:X}",
        },
    }));
    home.write("mine/file", "");
    set_source(&home, "project/chosen", "~/mine");

    let config = generated(
        &up(&home, "")
            .fails(0, "repoMounts: left alone")
            .fails(0, "workspace: left alone"),
    );

    let default = ".config/lace/app/mounts/project/default";
    let expected = [("app-b", "/b"), ("mine", "/a"), (default, "/home/dev/c")];
    for (index, (source, target)) in expected.into_iter().enumerate() {
        assert_eq!(
            config["mounts"][index],
            format!("source={},target={target},type=bind", home.name(source))
        );
        assert!(home.join(source).is_dir());
    }
    assert_eq!(
        config["containerEnv"],
        json!({ "A": home.name("mine"), "C": "/home/dev/c:${localEnv:X}" })
    );
    assert!(!home.join("unused").exists() && !home.join("advice").exists());
}

#[test]
fn missing_files_stop_it_unless_validation_is_skipped() {
    let checks = json!([
        format!("~/{PUBLIC}"),
        { "path": "nice", "severity": "warn" },
        { "path": "~/needed", "hint": "ask a colleague" },
    ]);
    let home =
        project(json!({ "customizations": { "lace": { "validate": { "fileExists": checks } } } }));

    up(&home, "--skip-validation").fails(0, "warning: a required file does not exist");
    assert!(!home.join(KEY).exists());

    up(&home, "").fails(2, "hint: ask a colleague");
    home.write("needed", "");
    up(&home, "").fails(0, "app/nice");
}

#[test]
fn a_planted_link_leads_the_generated_config_nowhere() {
    let home = plain();
    home.sh("ln -s ../.ssh app/.lace");
    up(&home, "").fails(2, "is a symbolic link");
    assert_eq!(home.join(".ssh").read_dir().unwrap().count(), 0);
}

#[test]
fn a_failed_start_gives_the_cli_s_reason() {
    let home = plain();
    home.write(
        "reply",
        r#"{"outcome":"error","description":"no such image"}"#,
    );
    lace(
        &home,
        "up --rebuild --docker-path /opt/podman --workspace-folder app",
    )
    .fails(2, "no such image");
    let app = home.name("app");
    assert_eq!(
        home.read("devcontainer.log"),
        format!(
            "up --workspace-folder {app} --docker-path /opt/podman --override-config \
             {app}/.lace/ssh/devcontainer.json --remove-existing-container --buildkit never\n"
        )
    );

    command(&home, "up --workspace-folder app")
        .env("PATH", "/nonexistent")
        .run()
        .fails(2, "npm install");
    lace(&home, "connect --workspace-folder app -- id").fails(255, "not pinned yet");
}

#[test]
fn doctor_names_the_first_broken_link() {
    let home = plain();
    let doctor = || lace(&home, "doctor --workspace-folder app").exits(1).stdout;
    assert_has(doctor(), "broken  key:");

    up(&home, "").ok();
    home.chmod(KEY, 0o644);
    assert_has(doctor(), "remedy: run: chmod 600");

    home.chmod(KEY, 0o600);
    assert_has(
        doctor(),
        "ok      modes\nbroken  mount: the container has not been started",
    );
}

#[test]
fn the_first_format_of_the_registry_opens_and_a_newer_one_is_refused() {
    let home = Home::new();
    let name = ".config/lace-ssh/projects.json";
    home.copy(name, data("formats/lace-ssh-1/projects.json"));
    let project = &lace(&home, "status --json").exits(0).json()["projects"][0];
    assert_eq!(project["port"], 22431);
    assert_eq!(project["user"], "node");

    home.write(
        name,
        home.read(name).replace("\"version\": 1", "\"version\": 2"),
    );
    lace(&home, "status").fails(2, "format version 2");
}

#[test]
#[ignore = "needs OpenSSH"]
fn ssh_reads_the_snippet() {
    let home = plain();
    let port = up(&home, "").json()["port"].clone();
    home.write(
        "snippet",
        lace(&home, "snippet ssh-config --workspace-folder app").ok(),
    );

    let seen = home.sh("ssh -G -F snippet lace-app");
    for line in [
        format!("port {port}"),
        format!("identityfile {}", home.name(KEY)),
        "stricthostkeychecking true".into(),
    ] {
        assert_has(&seen, line + "\n");
    }
}

#[test]
fn run_arguments_cannot_publish_sshd_beyond_loopback() {
    for arguments in [
        json!(["-p", "2200:2222"]),
        json!(["--publish=2222/tcp"]),
        json!(["-p0.0.0.0:1-3:2221-2223"]),
    ] {
        up_with_run_args(arguments).fails(2, "beyond this machine");
    }

    up_with_run_args(json!(["--network", "host"])).fails(0, "may be able to reach sshd");
    up_with_run_args(json!(["-p", "127.0.0.1:2200:2222", "-p", "2222:80"])).ok();
}

fn up_with_run_args(arguments: Value) -> Ran {
    up(&project(json!({ "runArgs": arguments })), "")
}

#[test]
fn an_odd_remote_user_is_not_passed_over_in_silence() {
    up(&project(json!({ "remoteUser": " node" })), "").fails(0, "is not an account's name");
}
