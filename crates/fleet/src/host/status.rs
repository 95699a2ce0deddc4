use std::time::SystemTime;

use super::folder::Role;
use super::state::State;
use super::{Folder, Membership, Peers, Settings};
use crate::{Error, Keys, Purpose};

/// How a host stands.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// What it has joined.
    pub membership: Membership,
    /// The settings of the last `run`.
    pub settings: Option<Settings>,
    /// Whether `run` is running.
    pub running: bool,
    /// Whether it has learned that it is revoked or replaced.
    pub revoked: bool,
    /// Its public keys.
    pub keys: Keys,
    /// The keys whose rotation is under way.
    pub rotating: Vec<Purpose>,
    /// How many hosts it knows, itself included.
    pub hosts: u32,
    /// How far it has followed the feed.
    pub revision: i64,
    /// When a hub last confirmed that.
    pub confirmed: Option<SystemTime>,
    /// Whether that is too long ago for its peers' keys to count.
    pub stale: bool,
}

/// Reads a host's state. It asks no hub.
pub fn status(folder: &Folder) -> Result<Status, Error> {
    let state = State::open(folder)?;
    let (membership, keys, peers) = (
        state.membership()?,
        state.keys()?,
        Peers::open(folder, None)?,
    );
    let view = peers.view()?;
    Ok(Status {
        membership,
        settings: state.settings()?,
        running: folder.try_lock(Role::Run)?.is_none(),
        revoked: view.revoked,
        keys: keys.offer(None).keys(),
        rotating: Purpose::ALL
            .into_iter()
            .filter(|&purpose| keys.of(purpose).is_rotating())
            .collect(),
        hosts: peers.count()?,
        revision: view.cursor.revision,
        confirmed: (view.confirmed > 0).then(|| crate::time(view.confirmed)),
        stale: view.check(None).is_err(),
    })
}
