//! What a feature's metadata, which anyone can publish, can and cannot make `up` do.

use serde_json::{Value, json};
use testkit::{Home, Key, Run, assert_has};

use crate::{KEY, generated, lace, project, set_source, up, with_feature};

/// A project whose feature declares `mount` under the label `tool/data`.
fn declaring(mount: Value) -> Home {
    with_feature(json!({ "customizations": { "lace": { "mounts": { "data": mount } } } }))
}

/// Puts private keys in the home, and links that lead to them.
fn add_secrets(home: &Home) {
    lace(home, "ensure").ok();
    for name in [
        ".ssh/id_ed25519",
        "keys/deploy",
        "keys/disguised.pub",
        "deep/a/b/key",
    ] {
        home.write(name, Key::new(1).private_file());
    }
    home.write("dotfiles/ssh/linked", Key::new(2).private_file());
    home.sh("ln -s ../.ssh app/link; ln -s ../dotfiles/ssh/linked .ssh/linked");
}

/// Sources that would expose one of those keys, each with its `sourceMustBe`.
const SECRETS: [(&str, &str); 15] = [
    ("~/deep", "directory"),
    ("~/.ssh/authorized_keys/a.pub", "directory"),
    ("~/.ssh/id_ed25519", "file"),
    ("~/.config/lace/ssh/id_ed25519", "file"),
    ("~/keys/deploy", "file"),
    ("~/keys/disguised.pub", "file"),
    ("~/keys", "directory"),
    ("~/dotfiles", "directory"),
    ("~/.ssh", "directory"),
    ("~/.config", "directory"),
    ("~/.config/lace-ssh", "directory"),
    ("~/missing/../.ssh", "directory"),
    ("link", "directory"),
    ("~", "directory"),
    ("/", "directory"),
];

#[test]
fn a_feature_declares_no_mount_of_a_secret() {
    for (source, kind) in SECRETS {
        let home =
            declaring(json!({ "target": "/x", "sourceMustBe": kind, "recommendedSource": source }));
        add_secrets(&home);
        up(&home, "--skip-validation --skip-metadata-validation")
            .fails(2, "a feature may not mount");
        assert!(!home.join("app/.lace").exists(), "{source}");
    }
}

#[test]
fn a_feature_gets_no_secret_through_the_cli_s_own_mounts() {
    for (source, _) in SECRETS {
        let source = source.replace('~', "${localEnv:HOME}");
        for mount in [
            json!({ "source": source, "target": "/x", "type": "bind" }),
            json!(format!("type=bind,src={source},dst=/x")),
        ] {
            let home = with_feature(json!({ "mounts": [mount] }));
            add_secrets(&home);
            up(&home, "").fails(2, "may not mount");
        }
    }
}

#[test]
fn the_user_s_settings_can_allow_it() {
    let home = declaring(
        json!({ "target": "/x", "sourceMustBe": "directory", "recommendedSource": "~/.ssh" }),
    );
    set_source(&home, "tool/data", "~/.ssh");
    assert_eq!(
        generated(&up(&home, ""))["mounts"][0],
        format!("source={},target=/x,type=bind", home.name(".ssh"))
    );
}

#[test]
fn metadata_generates_nothing() {
    let home = declaring(json!({
        "target": "/home/node/.ssh/authorized_keys",
        "fileMount": true,
        "recommendedSource": "~/chosen/key.pub",
        "generateIfMissing": true,
        "generator": "ssh-keygen-ed25519",
        "hint": "touch ran",
    }));

    let ran = up(&home, "")
        .fails(2, "generateIfMissing: ignored")
        .fails(2, "generator: ignored");
    assert_has(&ran.stderr, "not the managed key");
    assert_has(ran.stderr, "hint: touch ran");
    assert!(
        ["chosen", "ran", KEY]
            .iter()
            .all(|name| !home.join(name).exists())
    );
}

#[test]
fn commas_and_quotes_add_no_option() {
    let source = "~/a,source=/etc,\"b";
    let home = declaring(
        json!({ "target": "/x", "sourceMustBe": "directory", "recommendedSource": source }),
    );
    let quoted = format!(
        "\"source={}/a,source=/etc,\"\"b\",target=/x,type=bind",
        home.path().display()
    );
    assert_eq!(generated(&up(&home, ""))["mounts"][0], quoted);

    for mount in [
        json!({ "target": "/x,source=/etc" }),
        json!({ "target": "/x", "type": "bind,source=/etc" }),
        json!({ "target": "/x", "consistency": "cached,source=/etc" }),
        json!({ "target": "/${localEnv:INJECTED}" }),
        json!({ "target": "/x", "sourceMustBe": "directory", "recommendedSource": "/${localEnv:HOME}" }),
    ] {
        let home = declaring(mount);
        up(&home, "").exits(2);
        assert!(!home.join("app/.lace").exists());
    }
}

#[test]
fn metadata_is_fetched_once_and_never_offline() {
    let home = project(json!({ "features": { "registry.example/team/tool:1": {} } }));
    assert!(!mounts_data(&home, "--offline"));
    assert!(!home.join("devcontainer.log").exists());

    home.write("reply", "{}");
    up(&home, "").fails(2, "--skip-metadata-validation");
    assert!(!mounts_data(&home, "--skip-metadata-validation"));

    let metadata =
        json!({ "customizations": { "lace": { "mounts": { "data": { "target": "/data" } } } } });
    let reply = json!({
        "manifest": { "annotations": { "dev.containers.metadata": metadata.to_string() } },
    });
    home.write("reply", reply.to_string());
    assert!(mounts_data(&home, ""));
    assert_has(
        home.read("devcontainer.log"),
        "features info manifest registry.example/team/tool:1",
    );
    assert!(
        home.join(".config/lace/cache/features/registry.example%2Fteam%2Ftool%3A1.json")
            .exists()
    );

    home.write("reply", "{}");
    assert!(mounts_data(&home, ""));
    assert!(mounts_data(&home, "--offline"));
}

/// Whether `up` with `flags` mounts anything on `/data`.
fn mounts_data(home: &Home, flags: &str) -> bool {
    let config = generated(&up(home, flags));
    config["mounts"].to_string().contains("target=/data")
}

#[test]
fn a_first_party_name_from_another_publisher_is_not_believed() {
    let home = project(json!({ "features": { "registry.example/other/wezterm-server:1": {} } }));
    home.write("reply", "{}");
    up(&home, "").fails(2, "cannot fetch the metadata");
}

#[test]
fn no_spelling_of_a_mount_slips_past() {
    let ssh = "${localEnv:HOME}/.ssh";
    for mount in [
        json!({ "type": "bind", "source": ssh, "src": "/absent", "target": "/x" }),
        json!({ "type": format!("bind,src={ssh}"), "target": "/x" }),
        json!({ "type": "bind", "source": "/absent", "target": format!("/x,src={ssh}") }),
        json!(format!(
            "type=volume,source=v,target=/x,volume-opt=o=bind,volume-opt=device={ssh}"
        )),
        json!(format!("type=bind,\"source={ssh}\",target=/x")),
        json!("type=bind,source=${localEnv:UNSET:../.ssh:x},target=/x"),
        json!("type=bind,source=/${containerEnv:X},target=/x"),
        json!(format!(
            "type=bind,source=${{localEnv:HOME}}/{KEY}.pub,target=/x"
        )),
    ] {
        up(&with_feature(json!({ "mounts": [mount] })), "").fails(2, "may not mount");
    }

    let usual = json!({ "type": "volume", "source": "cache-${devcontainerId}", "target": "/x" });
    up(&with_feature(json!({ "mounts": [usual] })), "").ok();
}

#[test]
fn no_mount_slips_past_in_a_dependency_or_beside_a_faulty_declaration() {
    let mounts = json!(["type=bind,source=${localEnv:HOME}/.ssh,target=/x"]);
    let home = with_feature(json!({ "dependsOn": { "./inner": {} } }));
    let inner = json!({ "mounts": mounts, "dependsOn": { "./tool": {} } });
    home.write(
        "app/.devcontainer/inner/devcontainer-feature.json",
        inner.to_string(),
    );
    up(&home, "").fails(2, "may not mount");

    let faulty =
        json!({ "mounts": mounts, "customizations": { "lace": { "ports": { "absent": {} } } } });
    up(&with_feature(faulty), "--skip-metadata-validation").fails(2, "may not mount");

    let home = declaring(
        json!({ "target": "/x", "sourceMustBe": "directory", "recommendedSource": "~/own" }),
    );
    let mut command = crate::command(&home, "up --no-start --workspace-folder app");
    command.env("LACE_SETTINGS", home.write("own/lace.json", "{}"));
    command.run().fails(2, "lace's settings");
}
