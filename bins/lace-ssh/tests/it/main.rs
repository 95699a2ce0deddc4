//! The `lace-ssh` program, run as its users run it.

#![cfg(test)]

mod bottles;
mod containers;
mod features;
mod key;
mod samples;
mod up;

use std::process::Command;

use serde_json::{Value, json};
use testkit::{Home, Ran, Run, data};

const PROGRAM: &str = env!("CARGO_BIN_EXE_lace-ssh");
const KEY: &str = ".config/lace/ssh/id_ed25519";
const PUBLIC: &str = ".config/lace/ssh/id_ed25519.pub";
const WEZTERM: &str = "ghcr.io/weftwiseink/devcontainer-features/wezterm-server:1";
const FUNDAMENTALS: &str = "ghcr.io/weftwiseink/devcontainer-features/lace-fundamentals:1";

/// The program, with nothing in `PATH` but the stand-ins and the system's basic tools.
fn command(home: &Home, words: &str) -> Command {
    let mut command = home.command(PROGRAM);
    command.args(words.split_whitespace());
    command.env("PATH", format!("{}:/usr/bin:/bin", data("bin").display()));
    command
}

fn lace(home: &Home, words: &str) -> Ran {
    command(home, words).run()
}

/// A home with a project in `app`.
fn project(config: Value) -> Home {
    let home = Home::new();
    home.write("app/.devcontainer/devcontainer.json", format!("{config:#}"));
    home
}

/// The same with the local feature `tool`, whose metadata is `metadata`.
fn with_feature(metadata: Value) -> Home {
    let home = project(json!({ "image": "x", "remoteUser": "node", "features": { "./tool": {} } }));
    home.write(
        "app/.devcontainer/tool/devcontainer-feature.json",
        format!("{metadata:#}"),
    );
    home
}

fn set_source(home: &Home, label: &str, source: &str) {
    let settings = json!({ "mounts": { label: { "source": source } } });
    home.write(".config/lace/settings.json", settings.to_string());
}

fn up(home: &Home, flags: &str) -> Ran {
    lace(
        home,
        &format!("up --no-start --json --workspace-folder app {flags}"),
    )
}

/// The config that a successful `up` generated.
#[track_caller]
fn generated(ran: &Ran) -> Value {
    let report = ran.clone().exits(0).json();
    serde_json::from_slice(&std::fs::read(report["config"].as_str().unwrap()).unwrap()).unwrap()
}

fn key_mount(source: &str, home: &str) -> String {
    format!("source={source},target={home}/.ssh/authorized_keys,type=bind,readonly")
}

#[test]
fn the_schemas_in_the_docs_are_current() {
    for kind in ["mounts", "settings", "bottle"] {
        let path = format!(
            "{}/../../docs/schemas/{kind}.json",
            env!("CARGO_MANIFEST_DIR")
        );
        let printed = lace(&Home::new(), &format!("schema {kind}")).ok();
        assert_eq!(
            std::fs::read_to_string(path).unwrap(),
            printed,
            "run: lace-ssh schema {kind}"
        );
    }
}

#[test]
fn it_describes_itself() {
    testkit::check_manual(PROGRAM, "connect");
}
