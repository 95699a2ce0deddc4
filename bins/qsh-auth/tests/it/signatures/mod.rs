//! `signature` and `-Y`, alone, beside ssh-keygen, and under git.

mod commands;
mod differential;
mod git;

use testkit::{Home, Key};

/// A home with the key `id`, the file `message`, and `signers`, which lists the key as alice.
fn signer_home() -> Home {
    let home = Home::new();
    home.write("id", Key::new(1).private_file());
    home.write("id.pub", format!("{}\n", Key::new(1)));
    home.write("message", MESSAGE);
    home.write("signers", format!("alice {}\n", Key::new(1)));
    home
}

const MESSAGE: &str = "release 1.0\n";
