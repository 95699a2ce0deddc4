//! Stops daemons, and removes the files that they leave.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};
use serde::Serialize;

use super::client::{Client, TIMEOUT};
use super::socket::Socket;
use crate::store::{Layout, list_folder};
use crate::{Context, Error, Owner};

/// A daemon that [`prune`] stopped.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Pruned {
    /// Whose it was.
    pub owner: Owner,
    /// Its process id.
    pub pid: i32,
}

/// Stops the owner's daemon, or every owner's, and removes their sockets.
pub fn prune(context: &Context, every_owner: bool) -> Result<Vec<Pruned>, Error> {
    let owners = if every_owner {
        known_owners(context)
    } else {
        BTreeSet::from([context.owner.clone()])
    };

    let mut pruned = Vec::new();
    for owner in owners {
        let mut context = context.clone();
        context.owner = owner.clone();

        if let Some(pid) = stop(&Client::new(&context))? {
            pruned.push(Pruned { owner, pid });
        }
    }
    Ok(pruned)
}

/// Every owner that has a socket or a store.
///
/// The sockets alone would not do, because one with a long name may be in another folder.
fn known_owners(context: &Context) -> BTreeSet<Owner> {
    let socket = Socket::new(context);
    let store = context.home.join(Layout::ROOT);

    let mut owners = BTreeSet::from([Owner::default()]);
    owners.extend(owners_in(&socket.folder, &socket.stem, ".sock"));
    owners.extend(owners_in(&store, Layout::MANIFEST_STEM, ".age"));
    owners
}

/// The owners of the files in `folder` that are named `STEM.OWNER.EXTENSION`.
fn owners_in(folder: &Path, stem: &str, extension: &str) -> Vec<Owner> {
    list_folder(folder)
        .iter()
        .filter_map(|path| {
            let name = path.file_name()?.to_str()?;
            let suffix = name.strip_prefix(stem)?.strip_suffix(extension)?;
            // A file whose name has no valid owner in it is not one of ours.
            suffix.strip_prefix('.')?.parse().ok()
        })
        .collect()
}

/// Stops one daemon, and returns its process id if it was running.
fn stop(client: &Client) -> Result<Option<i32>, Error> {
    let socket = &client.socket;

    // Ask the socket who listens. The number in a pid file may have passed to another process.
    let pid = socket.connect()?.map(|(_, peer)| peer.pid);

    // The id is 0 if the daemon is in a PID namespace that we cannot see into.
    if let Some(pid @ 1..) = pid
        && let Some(process) = Pid::from_raw(pid)
    {
        // Relocking wipes the values, which a kill would not. A daemon that is too broken to
        // answer is killed all the same.
        let _ = client.relock(None, None);
        kill_process(process, Signal::KILL).map_err(|error| socket.io_error(error.into()))?;
        wait_until_closed(socket);
    }

    for path in [socket.path(), socket.pid_path(), socket.lock_path()] {
        // Any of these may be missing, and one that stays does no harm to the next daemon.
        let _ = fs::remove_file(path);
    }
    Ok(pid)
}

fn wait_until_closed(socket: &Socket) {
    let started = Instant::now();
    while matches!(socket.is_listening(), Ok(true)) && started.elapsed() < TIMEOUT {
        thread::sleep(Duration::from_millis(1));
    }
}
