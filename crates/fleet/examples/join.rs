//! Starts a hub on loopback, and joins a host to it.

#![expect(clippy::print_stdout, reason = "an example shows its result")]

use std::time::Duration;

use fleet::host::{self, Folder};
use fleet::hub::{Database, Hub, Store};
use fleet::{HostId, LogFn, Trust};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let scratch = tempfile::tempdir()?;
    let runtime = tokio::runtime::Runtime::new()?;

    // Start the hub. Port 0 lets the system pick a free one.
    let database = Database::sqlite(&scratch.path().join("hub"));
    let log: LogFn = |line| println!("{line}");
    let hub = runtime.block_on(Hub::bind(&database, "127.0.0.1:0".parse()?, log))?;
    let hubs = [hub.address().to_string().parse()?];
    runtime.spawn(hub.run(std::future::pending()));

    // The hub's operator makes a token, working on the database directly.
    let mut store = Store::open(&database)?;
    let token = store.invite(HostId::random(), Trust::Trusted, Duration::from_secs(60))?;

    // The new host generates its keys in its state folder, and spends the token.
    let folder = Folder::new(&scratch.path().join("host"))?;
    runtime.block_on(host::join(&folder, &hubs, None, &token))?;

    // These are the lines by which its peers will admit it.
    for host in store.list()? {
        print!("{}", host.record.authorized_keys());
    }
    Ok(())
}
