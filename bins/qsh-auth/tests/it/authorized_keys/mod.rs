//! The commands `authorized-keys`, and the files by which `serve` admits users.

mod check;
mod edit;
mod homes;
mod openssh;
mod serve;

use testkit::{Cert, Home, Key, Ran, Run};

/// A home with the public keys `1.pub`, `2.pub` and `9.pub`.
fn home() -> Home {
    let home = Home::new();
    for number in [1, 2, 9] {
        home.write(&format!("{number}.pub"), format!("{}\n", Key::new(number)));
    }
    home
}

fn run(home: &Home, words: &str) -> Ran {
    crate::qsh(home, &format!("authorized-keys {words}")).run()
}

/// Writes out the keys for which `K1`, `K2` and `K9` stand.
fn expand(text: &str) -> String {
    let expand_word = |word: &str| match word.trim_end() {
        "K1" => word.replace("K1", &Key::new(1).to_string()),
        "K2" => word.replace("K2", &Key::new(2).to_string()),
        "K9" => word.replace("K9", &Key::new(9).to_string()),
        _ => word.to_owned(),
    };
    text.split_inclusive([' ', '\n']).map(expand_word).collect()
}

/// A certificate from key 9.
fn certificate(key: u32, principal: &str) -> String {
    Cert::user(principal).sign(&Key::new(key), &Key::new(9))
}

/// `text` as PowerShell's `>` saves it.
fn utf16(text: &str) -> Vec<u8> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

const FIRST: &str = ".ssh/authorized_keys";
const SECOND: &str = ".ssh/authorized_keys2";
const OWN: &str = ".config/qsh/authorized_keys";

/// Commands that put something at a path which sshd passes over.
const NO_FILES: [&str; 4] = ["ln -s gone", "ln -s /dev/null", "mkdir", "mkfifo"];
