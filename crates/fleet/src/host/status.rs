//! Reports on a host, from its own files.

use std::time::SystemTime;

use super::folder::Job;
use super::state::HostState;
use super::{Folder, Membership, Peers, Settings};
use crate::{Error, Keys, Purpose, clock};

/// The state of a host.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The fleet that it has joined.
    pub membership: Membership,
    /// The settings with which it last ran, if it ever has.
    pub settings: Option<Settings>,
    /// Whether a process is running it.
    pub running: bool,
    /// Whether it has learned that it is revoked or replaced.
    pub revoked: bool,
    /// Its public keys.
    pub keys: Keys,
    /// The keys whose rotation is under way.
    pub rotating: Vec<Purpose>,
    /// How many hosts it knows of, including itself and excluding those that are revoked.
    pub hosts: u32,
    /// The revision of the feed that its cache has reached.
    pub revision: i64,
    /// When a hub last confirmed that the cache was up to date.
    pub confirmed: Option<SystemTime>,
    /// Whether that was so long ago that its peers' keys are not trusted.
    pub stale: bool,
}

/// Reads the state of the host in `folder`, without contacting a hub.
pub fn status(folder: &Folder) -> Result<Status, Error> {
    let state = HostState::open(folder)?;
    let membership = state.membership()?;
    let keys = state.keys()?;

    let peers = Peers::open(folder, None)?;
    let view = peers.view()?;

    Ok(Status {
        membership,
        settings: state.settings()?,
        // A running host holds this lock.
        running: folder.try_lock(Job::Run)?.is_none(),
        revoked: view.is_shut_out,
        keys: keys.public_keys(),
        rotating: keys.rotating(),
        hosts: peers.count()?,
        revision: view.cursor.revision,
        confirmed: clock::to_optional_time(view.confirmed),
        stale: view.is_stale(),
    })
}
