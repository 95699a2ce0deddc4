//! Real files from lace and bot-bottle.

use serde_json::json;
use testkit::{Home, assert_has, vectors};

use crate::{PUBLIC, generated, key_mount, lace, project, up, with_feature};

fn sample(home: &Home, name: &str, path: &str) {
    home.copy(path, vectors(&format!("samples/{name}")));
}

fn lace_project(month: &str) -> Home {
    let home = Home::new();
    sample(
        &home,
        &format!("lace-2026-{month}.devcontainer.jsonc"),
        "app/.devcontainer/devcontainer.json",
    );
    home.write(
        "app/.devcontainer/Dockerfile",
        "FROM x\nARG USERNAME\nUSER ${USERNAME}\n",
    );
    home
}

/// Asserts that `up` gives one of lace's own projects the key, once, and keeps its other settings.
fn assert_resolves(home: &Home) {
    let config = generated(&up(home, "--offline").fails(0, "workspace: left alone"));

    let mounts = config["mounts"].as_array().unwrap();
    let keys: Vec<_> = mounts
        .iter()
        .map(|mount| mount.as_str().unwrap())
        .filter(|mount| mount.contains("authorized_keys"))
        .collect();
    assert_eq!(keys, [key_mount(&home.name(PUBLIC), "/home/node")]);

    assert_eq!(
        config["containerEnv"]["CLAUDE_CONFIG_DIR"],
        "/home/node/.claude"
    );
    assert!(config["features"]["ghcr.io/devcontainers/features/git:1"].is_object());
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn lace_s_own_projects_resolve() {
    assert_resolves(&lace_project("02"));

    let march = lace_project("03");
    up(&march, "--offline").fails(2, "project/claude-config-json does not exist");
    march.write(".claude.json", "{}");
    assert_resolves(&march);

    let july = lace_project("07");
    up(&july, "--offline").fails(2, "the feature ./features/sprack has no");
    sample(
        &july,
        "sprack.devcontainer-feature.json",
        "app/.devcontainer/features/sprack/devcontainer-feature.json",
    );
    up(&july, "--offline").fails(
        2,
        "no mount is declared as claude-code/config; add the feature",
    );

    let mounts = json!({ "config": { "target": "/home/${_REMOTE_USER}/.claude" } });
    let config = json!({ "customizations": { "lace": { "mounts": mounts } } });
    july.write(
        "app/.devcontainer/claude-code/devcontainer-feature.json",
        config.to_string(),
    );
    july.write(
        ".config/lace/user.json",
        r#"{"features": {"./claude-code": {}}}"#,
    );
    assert_resolves(&july);
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn the_first_party_features_give_what_is_built_in() {
    for id in ["wezterm-server", "lace-fundamentals"] {
        let home = project(json!({ "remoteUser": "node", "features": { format!("./{id}"): {} } }));
        sample(
            &home,
            &format!("{id}.devcontainer-feature.json"),
            &format!("app/.devcontainer/{id}/devcontainer-feature.json"),
        );
        if id == "lace-fundamentals" {
            up(&home, "--offline").fails(2, "dotfiles: it has no recommended source");
            let source = json!({ "source": "~/app" });
            let mounts =
                json!({ format!("{id}/dotfiles"): source, format!("{id}/screenshots"): source });
            home.write(
                ".config/lace/settings.json",
                json!({ "mounts": mounts }).to_string(),
            );
        }

        let ran = up(&home, "--offline");
        let config = generated(&ran);
        assert_has(
            &config["mounts"],
            key_mount(&home.name(PUBLIC), "/home/node"),
        );
        assert_eq!(
            config["appPort"],
            json!([format!("127.0.0.1:{}:2222", ran.json()["port"])])
        );
    }

    let home = with_feature(json!({}));
    sample(
        &home,
        "sprack.devcontainer-feature.json",
        "app/.devcontainer/tool/devcontainer-feature.json",
    );
    assert_has(&generated(&up(&home, "--offline"))["mounts"], "sprack");
}

#[test]
#[ignore = "needs KEYMAT_VECTORS"]
fn bot_bottle_s_manifests_load_or_migrate() {
    let home = Home::new();
    sample(&home, "claude.md", ".bot-bottle/bottles/claude.md");
    assert_has(lace(&home, "bottle check claude").ok(), "valid");

    for (name, complaint, hostname) in [
        ("gitea-dev.md", "legacy form", "gitea.example"),
        ("demo.md", "git-gate form", "upstream.invalid"),
        ("claude-bottle.example.json", "retired file", "192.0.2.10"),
    ] {
        sample(&home, name, name);
        lace(&home, &format!("bottle check {name}"))
            .fails(1, complaint)
            .fails(1, format!("lace-ssh bottle migrate {name}"));

        let new = lace(&home, &format!("bottle migrate {name}")).ok();
        assert_has(new.replace('"', ""), format!("Hostname: {hostname}"));
        home.write(name, new);
        assert_has(
            lace(&home, &format!("bottle check {name}")).ok(),
            "remotes: 1, hosts: 1, known_hosts lines: 1",
        );
    }
}
