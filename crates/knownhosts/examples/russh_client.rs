//! Connects to an SSH server with russh, and checks its host key against known_hosts.
//!
//! Usage: `cargo run --features russh --example russh_client -- HOST[:PORT] [KNOWN_HOSTS]...`
//!
//! Without a file it consults the ones that ssh does.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::error::Error;
use std::sync::Arc;

use knownhosts::russh::{self as check, HostCheck};
use knownhosts::{DefaultFiles, Host, Refusal, Sources};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let Some(host) = arguments.next() else {
        println!("usage: russh_client HOST[:PORT] [KNOWN_HOSTS]...");
        return Ok(());
    };
    let host: Host = host.parse()?;

    let matches = sources(arguments.collect())?.lookup(&host)?;
    for warning in matches.warnings() {
        println!("warning: {warning}");
    }

    // Without this order the server may show a key of a type that is not on file.
    let check = HostCheck::new(matches);
    let mut config = russh::client::Config::default();
    check.prefer_known_keys(&mut config.preferred);

    match russh::client::connect(Arc::new(config), (host.name(), host.port()), check).await {
        Ok(_session) => {
            println!("{host} has proved a known key; the session is ready to authenticate");
            Ok(())
        }
        Err(check::Error::Refused {
            credential,
            reason: Refusal::Unknown,
        }) => {
            // A real client would ask its user, and then call `knownhosts::append`.
            let fingerprint = credential.key().fingerprint();
            Err(format!("{host} is not on file; its key is {fingerprint}").into())
        }
        Err(error) => Err(error.to_string().into()),
    }
}

fn sources(files: Vec<String>) -> Result<Sources, Box<dyn Error>> {
    if !files.is_empty() {
        return Ok(Sources::new().user_files(files));
    }

    let home = std::env::home_dir().ok_or("there is no home folder")?;
    Ok(Sources::from(&DefaultFiles::new(home)))
}
