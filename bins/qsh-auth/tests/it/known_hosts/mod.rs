//! Which hosts are trusted, and whether an edit of known_hosts has its effect.

mod commands;
mod connect;
mod generate;
mod openssh;

use std::process::Command;

use testkit::{Home, Key, Ran, Run};

use crate::{PROGRAM, qsh};

const USER_FILES: [&str; 2] = [".ssh/known_hosts", ".ssh/known_hosts2"];
/// These stand in for `/etc/ssh` under [`with_system_files`].
const SYSTEM_FILES: [&str; 2] = ["etc/ssh_known_hosts", "etc/ssh_known_hosts2"];

/// A home with the public keys `1.pub`, `2.pub` and `9.pub`.
fn home() -> Home {
    let home = Home::new();
    for n in [1, 2, 9] {
        home.write(&format!("{n}.pub"), Key::new(n).to_string());
    }
    home
}

/// `text` with the keys that `K1`, `K2` and `CA` stand for.
fn expand(text: &str) -> String {
    let mut text = text.to_owned();
    for (name, number) in [(" K1", 1), (" K2", 2), (" CA", 9)] {
        text = text.replace(name, &format!(" {}", Key::new(number)));
    }
    text
}

fn run(home: &Home, words: &str) -> Ran {
    qsh(home, &format!("known-hosts {words}")).run()
}

/// The program in a mount namespace of its own, where `etc` in `home` is `/etc/ssh`.
fn with_system_files(home: &Home, words: &str) -> Command {
    let script = r#"mkdir -p etc && mount --bind etc /etc/ssh && exec "$@""#;

    let mut command = home.command("unshare");
    command.args(["-rm", "sh", "-c", script, "sh", PROGRAM]);
    command.args(words.split_whitespace());
    command
}

/// `text` as PowerShell's `>` saves it.
fn utf16(text: &str) -> Vec<u8> {
    let text = format!("\u{feff}{text}");
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}
