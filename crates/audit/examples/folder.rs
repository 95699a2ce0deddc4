//! Audits a scratch SSH folder whose authorized_keys file has a bad line.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::time::SystemTime;

use audit::Audit;
use authkeys::{Owner, Zone};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("authorized_keys");
    safefs::create(&file, b"ssh-ed25519 cut-short\n", safefs::PRIVATE)?;

    let owner = Owner::current(folder.path());
    let audit = Audit::new(owner, SystemTime::now(), Zone::system());
    for finding in audit.folder(folder.path())? {
        println!("{finding}");
    }
    Ok(())
}
