//! Prints the ssh config of a bottle.
//!
//! Pass the path of a bottle as the argument, or nothing to use a built-in sample.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::path::Path;

use manifest::bottle::Bottle;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let bottle = match std::env::args_os().nth(1) {
        Some(path) => Bottle::parse(&std::fs::read(&path)?, Path::new(&path))?,
        None => Bottle::parse(SAMPLE.as_bytes(), Path::new("small.yml"))?,
    };

    // A real program would copy each key into the sandbox, and give the path of the copy here.
    let config = bottle.ssh_config(|stanza| format!("/keys/{}", stanza.line));
    print!("{config}");
    Ok(())
}

const SAMPLE: &str = "
ssh:
  config:
    - { Host: gitea, Hostname: 192.0.2.10, Port: 30009, User: git, IdentityFile: ~/.ssh/gitea }
";
