//! Presents one key from two addresses, of which its line admits only the first.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::time::SystemTime;

use authkeys::{AuthorizedKeys, Credential, Decision, Policy, Request};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let keys = AuthorizedKeys::parse(format!(r#"from="10.0.0.0/8" {KEY}"#), "authorized_keys")?;
    let presented: Credential = KEY.parse()?;

    for address in ["10.1.2.3", "192.0.2.1"] {
        let request = Request::new(&presented, Policy::OpenSsh, SystemTime::now());
        match keys.decide(&request.from(address.parse()?)) {
            Decision::Allowed(_) => println!("{address}: allowed"),
            Decision::Denied(denial) => println!("{address}: {denial}"),
            Decision::Revoked(revoked) => println!("{address}: {revoked}"),
        }
    }
    Ok(())
}

const KEY: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIIqI4910CfGV/VLbLTy6XXLKZwm/HZQSG/N0iAG0D29c";
