//! Prints the ssh config of the bottle that is named, or of a small one.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use manifest::bottle::Bottle;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let bottle = match std::env::args_os().nth(1) {
        Some(path) => Bottle::parse(&std::fs::read(&path)?, path.as_ref())?,
        None => Bottle::parse(SMALL.as_bytes(), "small.yml".as_ref())?,
    };
    print!(
        "{}",
        bottle.ssh_config(|stanza| format!("/keys/{}", stanza.line))
    );
    Ok(())
}

const SMALL: &str = "
ssh:
  config:
    - { Host: gitea, Hostname: 192.0.2.10, Port: 30009, User: git, IdentityFile: ~/.ssh/gitea }
";
