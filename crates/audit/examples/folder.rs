//! Audits a scratch SSH folder that has a faulty line.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::time::SystemTime;

use authkeys::{Owner, Zone};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let home = tempfile::tempdir()?;
    safefs::create(
        &home.path().join("authorized_keys"),
        b"ssh-ed25519 cut-short\n",
        safefs::PRIVATE,
    )?;
    let audit = audit::Audit::new(
        Owner::current(home.path()),
        SystemTime::now(),
        Zone::system(),
    );
    for finding in audit.folder(home.path())? {
        println!("{finding}");
    }
    Ok(())
}
