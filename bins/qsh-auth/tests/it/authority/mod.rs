//! The `cert` and `krl` commands.

mod cert;
mod krl;
mod real;

use testkit::{Home, Key, Ran, Run};

use crate::{PROGRAM, qsh};

/// A home with the key pairs `ca` (key 9), `me` (key 1) and `host` (key 2).
fn home() -> Home {
    let home = Home::new();
    for (name, number) in [("ca", 9), ("me", 1), ("host", 2)] {
        home.write(name, Key::new(number).private_file());
        home.write(
            &format!("{name}.pub"),
            format!("{} {name}\n", Key::new(number)),
        );
    }
    home
}

/// Has `ca` certify `me.pub` under the ID `test`.
fn issue(home: &Home, options: &str) -> Ran {
    qsh(
        home,
        &format!("cert issue me.pub --ca ca --id test {options}"),
    )
    .run()
}

/// Runs the program where no file can grow, so that every write fails as on a full disk.
fn without_space(home: &Home, words: &str) -> Ran {
    // The output goes through a pipe, to which the limit does not apply.
    let script = format!(
        "set -o pipefail; trap '' XFSZ; (ulimit -f 0; exec {PROGRAM} {words}) 2>&1 | cat >&2"
    );
    home.command("bash").args(["-c", &script]).run()
}
