//! `lace-ssh`, once its key exists, beside making one key.

use testkit::{Home, Run};

use crate::measure::{medians, program, quietly, row};

pub(crate) fn run() {
    let home = Home::new();
    let features = r#"{"ghcr.io/weftwiseink/devcontainer-features/wezterm-server:1": {}}"#;
    home.write(
        ".devcontainer/devcontainer.json",
        format!(r#"{{"image": "x", "features": {features}}}"#),
    );
    let lace = |words: &str| {
        let mut command = home.command(program("lace-ssh"));
        command.args(words.split(' '));
        command
    };
    lace("up --no-start").run().ok();

    let (mut ensure, mut up, mut names) = (lace("ensure"), lace("up --no-start"), 0..);
    let mut keygen = || {
        let name = format!("key-{}", names.next().unwrap());
        quietly(
            home.command("ssh-keygen")
                .args(["-q", "-t", "ed25519", "-N", "", "-f", &name]),
        );
    };
    let [ensure, up, peer] = medians(
        301,
        [
            &mut || quietly(&mut ensure),
            &mut || quietly(&mut up),
            &mut keygen,
        ],
    );
    row(
        "`lace-ssh ensure`",
        "`ssh-keygen -t ed25519`",
        [ensure, peer],
    );
    row(
        "`lace-ssh up --no-start`",
        "`ssh-keygen -t ed25519`",
        [up, peer],
    );
}
