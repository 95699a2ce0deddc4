//! The program, run as a user runs it.
#![cfg(test)]

mod askpass;
mod crashes;
mod daemon;
mod original;
mod recipients;
mod secrets;
mod slips;
mod vaults;

use std::process::Command;
use std::sync::Arc;

use serde_json::Value;
use testkit::{Home, Key, Ran, Run};
use vault::{Keyring, Search, Silent};

const PROGRAM: &str = env!("CARGO_BIN_EXE_keyrack");
const STORE: &str = ".rhachet/keyrack";

/// A home that is a git repository too. Its daemons are stopped on drop.
struct User {
    home: Home,
}

impl User {
    /// With no key and no store.
    fn bare() -> Self {
        let home = Home::new();
        home.sh("mkdir -m 700 .git run");
        Self { home }
    }

    /// With key 1, a store, and the org `acme`.
    fn new() -> Self {
        let user = Self::bare();
        user.home
            .write(".ssh/id_ed25519", Key::new(1).private_file());
        user.run("init --org acme").ok();
        user
    }

    /// The stand-ins for `op` and the YubiKey plugin come first in its `PATH`.
    fn program(&self, program: &str) -> Command {
        let mut command = self.home.command(program);
        let path = format!(
            "{}:{}",
            testkit::data("bin").display(),
            std::env::var("PATH").unwrap()
        );
        command
            .env("PATH", path)
            .env("XDG_RUNTIME_DIR", self.home.join("run"));
        command
    }

    fn command(&self, words: &str) -> Command {
        let mut command = self.program(PROGRAM);
        command.args(words.split_whitespace());
        command
    }

    fn run(&self, words: &str) -> Ran {
        self.command(words).run()
    }

    #[track_caller]
    fn json(&self, words: &str) -> Value {
        self.run(&format!("{words} --json")).exits(0).json()
    }

    #[track_caller]
    fn set(&self, words: &str, value: impl AsRef<[u8]>) {
        self.command(&format!("set --key {words}")).feed(value).ok();
    }

    /// The value as the store has it now, not as the daemon remembers it.
    #[track_caller]
    fn stored(&self, words: &str) -> String {
        self.run("relock").ok();
        self.run(&format!("get --unlock --value --key {words}"))
            .ok()
    }

    /// A copy of the store and the repository, in a home whose only key is `number`.
    fn elsewhere(&self, number: u32) -> Self {
        let other = Self::bare();
        other
            .home
            .write(".ssh/id_ed25519", Key::new(number).private_file());
        other.home.sh(&format!(
            "cp -Rp {0}/.rhachet {0}/.agent .",
            self.home.path().display()
        ));
        other
    }
}

impl Drop for User {
    fn drop(&mut self) {
        self.run("daemon prune --owner @all");
    }
}

/// A keyring with the user's SSH keys, to open the store's files without the program.
fn keyring(user: &User) -> Keyring {
    Keyring::new(Search::new(user.home.path()), Arc::new(Silent)).unwrap()
}

/// One field of each object in an array.
fn each(array: &Value, field: &str) -> Vec<String> {
    array
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item[field].as_str().unwrap().into())
        .collect()
}

#[test]
fn it_describes_itself() {
    testkit::check_manual(PROGRAM, "unlock");
}

#[test]
#[ignore = "needs bash"]
fn the_quick_start_works_as_written() {
    let user = User::bare();
    user.home
        .write(".ssh/id_ed25519", Key::new(1).private_file());
    let output = testkit::quick_start("keyrack", PROGRAM, &mut user.program("bash"));
    assert!(output.ends_with("\nan-example\n"));
}
