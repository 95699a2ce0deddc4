//! `lace-ssh`, once its key exists, beside `ssh-keygen` making one key.

use std::process::Command;

use testkit::{Home, Run};

use crate::measure::{command, medians, program, run_quietly};
use crate::table;

pub(crate) fn run() {
    let home = Home::new();
    let features = r#"{"ghcr.io/weftwiseink/devcontainer-features/wezterm-server:1": {}}"#;
    home.write(
        ".devcontainer/devcontainer.json",
        format!(r#"{{"image": "x", "features": {features}}}"#),
    );
    // The first run generates the key.
    lace_ssh(&home, "up --no-start").run().ok();

    let mut ensure = lace_ssh(&home, "ensure");
    let mut up = lace_ssh(&home, "up --no-start");
    let mut keys_made = 0;

    let mut run_ensure = || run_quietly(&mut ensure);
    let mut run_up = || run_quietly(&mut up);
    let mut run_keygen = || {
        // ssh-keygen asks before it overwrites a file, so each key needs a new name.
        generate_key(&home, &format!("key-{keys_made}"));
        keys_made += 1;
    };
    let [ensure_time, up_time, keygen_time] =
        medians(301, [&mut run_ensure, &mut run_up, &mut run_keygen]);

    let peer = "`ssh-keygen -t ed25519`";
    table::comparison("`lace-ssh ensure`", peer, [ensure_time, keygen_time]);
    table::comparison("`lace-ssh up --no-start`", peer, [up_time, keygen_time]);
}

fn lace_ssh(home: &Home, arguments: &str) -> Command {
    command(home, program("lace-ssh"), arguments)
}

fn generate_key(home: &Home, name: &str) {
    let mut keygen = home.command("ssh-keygen");
    run_quietly(keygen.args(["-q", "-t", "ed25519", "-N", "", "-f", name]));
}
