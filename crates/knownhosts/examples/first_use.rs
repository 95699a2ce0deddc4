//! Visits a host twice: the first visit saves its key in a scratch file, and the second finds it.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::time::SystemTime;

use knownhosts::{Credential, Host, Verdict};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("known_hosts");
    let host: Host = "git.example.org".parse()?;
    let presented: Credential = KEY.parse()?;

    for visit in ["first", "second"] {
        let matches = knownhosts::lookup([&file], &host)?;
        match matches.verdict(&presented, SystemTime::now()) {
            Verdict::Known(line) => println!("{visit} visit: trusted by {line}"),
            Verdict::Changed(line) | Verdict::Revoked(line) => {
                return Err(format!("see {line}").into());
            }
            Verdict::Unknown => {
                knownhosts::append(&file, &host, presented.key())?;
                println!("{visit} visit: saved {}", presented.key().fingerprint());
            }
        }
    }
    Ok(())
}

const KEY: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIIqI4910CfGV/VLbLTy6XXLKZwm/HZQSG/N0iAG0D29c";
