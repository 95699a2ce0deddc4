//! Starts a hub on loopback, and joins a host to it.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::time::Duration;

use fleet::host::{self, Folder};
use fleet::hub::{Database, Hub, Store};
use fleet::{HostId, Trust};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (scratch, runtime) = (tempfile::tempdir()?, tokio::runtime::Runtime::new()?);
    let database = Database::sqlite(&scratch.path().join("hub"));
    let hub = runtime.block_on(Hub::bind(&database, "127.0.0.1:0".parse()?, |line| {
        println!("{line}")
    }))?;
    let hubs = [hub.address().to_string().parse()?];
    runtime.spawn(hub.run(std::future::pending()));

    let mut store = Store::open(&database)?;
    let token = store.invite(HostId::random(), Trust::Trusted, Duration::from_secs(60))?;
    runtime.block_on(host::join(
        &Folder::new(&scratch.path().join("host"))?,
        &hubs,
        None,
        &token,
    ))?;
    for host in store.list()? {
        print!("{}", host.record.authorized_keys());
    }
    Ok(())
}
