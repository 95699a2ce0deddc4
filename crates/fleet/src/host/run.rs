//! A running host: three loops on one thread.
//!
//! They call SQLite directly. Those calls take milliseconds, and nothing else shares the thread.

use std::cell::RefCell;
use std::convert::Infallible;
use std::ffi::OsString;
use std::time::Duration;

use knownhosts::Host;
use tokio::time::sleep;

use super::contact::{Contact, is_revoked};
use super::folder::{Role, TICK};
use super::follow::Follower;
use super::keeper::Keeper;
use super::piper::Piper;
use super::rotate::Rotation;
use super::state::State;
use super::{Cache, Folder, Pace, Settings};
use crate::{Address, Error, Purpose, Tell, Trouble};

/// What [`run`] needs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// How it writes its files.
    pub settings: Settings,
    /// The SSH server to start, with its arguments, if any.
    pub ingress: Vec<OsString>,
    /// If there are any, the hubs from now on.
    pub hubs: Vec<Host>,
    /// If there is one, the address from now on.
    pub address: Option<Address>,
}

impl Config {
    /// No ingress, and the hubs and address as they are.
    pub fn new(settings: Settings) -> Self {
        Self { settings, ingress: Vec::new(), hubs: Vec::new(), address: None }
    }
}

/// Runs a host until `stop` completes or the host is revoked. It works on while no hub answers.
pub async fn run(
    folder: &Folder,
    config: &Config,
    tell: Tell,
    stop: impl Future<Output = ()>,
) -> Result<(), Error> {
    let (mut state, settings) = (State::open(folder)?, &config.settings);
    let mut membership = state.membership()?;
    let lock = folder.lock(Role::Run, Duration::from_secs(2)).await?;
    let _lock = lock.ok_or_else(|| {
        Error::other(format_args!("a host is already running in {}", folder.path().display()))
    })?;
    if !config.hubs.is_empty() {
        membership.hubs.clone_from(&config.hubs);
    }
    membership.address = config.address.clone().or(membership.address);
    state.set_membership(&membership)?;
    state.set_settings(settings)?;
    state.ensure_keys()?;

    let cache = RefCell::new(Cache::create(folder)?);
    cache.borrow_mut().set_limit(settings.max_stale)?;
    let piper = Piper::new(settings, &cache.borrow().records()?)?;
    let heartbeat = (settings.max_stale / 3).clamp(TICK, HEARTBEAT);
    let mut follower =
        Follower { contact: Contact::new(&state)?, cache: &cache, piper: &piper, heartbeat, tell };
    let (id, command) = (membership.id, &*config.ingress);
    let mut keeper =
        Keeper { state: &state, id, settings, command, tell, ingress: None, written: None };

    let keep = async {
        loop {
            piper.set_open(!cache.borrow().is_stale()?)?;
            keeper.tick().await?;
            sleep(TICK).await;
        }
    };
    let outcome = tokio::select! {
        // In this order, so that the files are written and the ingress is up before a hub is dialled.
        biased;
        () = stop => Ok(()),
        failed = keep => failed,
        error = follower.run() => Err(error),
        Err(error) = publish(&state, &cache, tell) => Err(error),
    };
    keeper.stop().await;
    follower.contact.leave().await;
    if outcome.as_ref().is_err_and(is_revoked) {
        // No more news will come, so nothing that it knows can be relied on.
        cache.borrow_mut().forsake()?;
        Piper::new(settings, &[])?.set_open(false)?;
    }
    outcome
}

/// Publishes whenever the feed's record of this host is not the truth, and resumes rotations.
async fn publish(state: &State, cache: &RefCell<Cache>, tell: Tell) -> Result<Infallible, Error> {
    let mut trouble = Trouble::default();
    loop {
        let (keys, membership) = (state.keys()?, state.membership()?);
        let own = cache.borrow().record(membership.id)?;
        let is_wrong = own.is_some_and(|own| {
            own.keys != keys.offer(None).keys() || own.address != membership.address
        });
        let is_due = is_wrong || Purpose::ALL.iter().any(|&purpose| keys.of(purpose).is_rotating());
        if is_due && let Some(_lock) = state.folder.try_lock(Role::Publish)? {
            match Rotation::new(&state.folder, Pace::default(), tell)?.settle().await {
                Ok(()) => _ = trouble.clear(),
                Err(error) => trouble.report(tell, &error),
            }
        }
        sleep(if trouble.0.is_some() { HEARTBEAT } else { 5 * TICK }).await;
    }
}

const HEARTBEAT: Duration = Duration::from_secs(5);
