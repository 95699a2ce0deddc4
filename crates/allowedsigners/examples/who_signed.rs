//! Checks one signature against a line that is still valid, and against one that has expired.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::time::SystemTime;

use allowedsigners::{AllowedSigners, Decision, Request, SshSig, Zone};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let signature: SshSig = SIGNATURE.parse()?;
    let signed_by = signature.identify("file", b"release 1.0\n")?;

    for option in [r#"valid-after="20200101""#, r#"valid-before="20200101""#] {
        let text = format!("alice@example.org {option} {KEY}");
        let signers = AllowedSigners::parse(text, "allowed_signers", Zone::UTC)?;

        match signers.decide(&Request::new(signed_by, SystemTime::now())) {
            Decision::Allowed(grant) => {
                let name = String::from_utf8_lossy(&grant.principals[0]);
                println!("{}: signed by {name}", grant.location);
            }
            Decision::Denied(denial) => println!("{denial}"),
            Decision::Revoked(revoked) => println!("{revoked}"),
        }
    }
    Ok(())
}

const KEY: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIKTbwxYg/RWbOd6OBM+WQ1tXvYhU4LNRupoJRu5HjGzM";

const SIGNATURE: &str = "\
-----BEGIN SSH SIGNATURE-----
U1NIU0lHAAAAAQAAADMAAAALc3NoLWVkMjU1MTkAAAAgpNvDFiD9FZs53o4Ez5ZDW1e9iF
Tgs1G6mglG7keMbMwAAAAEZmlsZQAAAAAAAAAGc2hhNTEyAAAAUwAAAAtzc2gtZWQyNTUx
OQAAAED77j5NVdJZDgmu4kImrsUJbeqH3JyuHUgMgtL/DcIhfyceXVRK2vnUmwnNSN/PvF
JW6jjx6EoW0461suQKD1wG
-----END SSH SIGNATURE-----
";
