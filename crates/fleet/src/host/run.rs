//! A running host: three loops on one thread.
//!
//! They call SQLite directly. Those calls take milliseconds, and nothing else shares the thread.

use std::cell::RefCell;
use std::convert::Infallible;
use std::ffi::OsString;
use std::time::{Duration, Instant};

use knownhosts::Host;
use tokio::time::sleep;

use super::contact::{Contact, is_shut_out};
use super::folder::{Role, TICK};
use super::follow::Follower;
use super::keeper::Keeper;
use super::piper::Piper;
use super::rotate::Rotation;
use super::state::State;
use super::{Cache, Folder, Pace, Settings, files};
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
        Self {
            settings,
            ingress: Vec::new(),
            hubs: Vec::new(),
            address: None,
        }
    }
}

/// Runs a host until `stop` completes or the host is shut out. It works on while no hub answers.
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
        Error::other(format_args!(
            "a host is already running in {}",
            folder.path().display()
        ))
    })?;
    files::check(folder, membership.id, settings)?;
    if !folder.is_open_to_others() {
        tell(format_args!(
            "warning: other accounts cannot enter the state folder, as sshd's may need to"
        ));
    }
    if let Some(before) = state
        .settings()?
        .filter(|before| before.secrets != settings.secrets && before.ingress_key().exists())
    {
        // Nothing will keep those files current any more.
        Piper::close(&before)?;
        files::remove(&before.ingress_key())?;
    }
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
    let mut follower = Follower {
        contact: Contact::new(&state)?,
        cache: &cache,
        piper: &piper,
        heartbeat,
        tell,
    };
    let (id, command) = (membership.id, &*config.ingress);
    let mut keeper = Keeper {
        state: &state,
        id,
        settings,
        command,
        tell,
        ingress: None,
        shaky: false,
        written: None,
    };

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
    if outcome.as_ref().is_err_and(is_shut_out) {
        // No more news will come, so nothing that it knows can be relied on.
        cache.borrow_mut().forsake()?;
        Piper::close(settings)?;
    }
    outcome
}

/// Publishes whenever the feed's record of this host is not the truth, and resumes rotations.
async fn publish(state: &State, cache: &RefCell<Cache>, tell: Tell) -> Result<Infallible, Error> {
    let (mut trouble, mut repeats, mut last) = (Trouble::default(), 0, Instant::now());
    loop {
        let mut pause = PAUSE;
        let (keys, membership) = (state.keys()?, state.membership()?);
        let own = cache.borrow().record(membership.id)?;
        let is_wrong = own.is_some_and(|own| {
            own.keys != keys.offer(None).keys() || own.address != membership.address
        });
        let is_due = is_wrong
            || Purpose::ALL
                .iter()
                .any(|&purpose| keys.of(purpose).is_rotating());
        if is_due && let Some(_lock) = state.folder.try_lock(Role::Publish)? {
            match Rotation::new(&state.folder, Pace::default(), tell)?
                .settle()
                .await
            {
                Ok(()) => {
                    trouble.clear();
                    // Two copies of one folder would otherwise flood the feed, each undoing the other.
                    repeats = if last.elapsed() < 2 * CALM {
                        repeats + 1
                    } else {
                        1
                    };
                    last = Instant::now();
                }
                Err(error) => trouble.report(tell, &error),
            }
            if repeats > 3 {
                tell(format_args!(
                    "warning: this host's record keeps changing; does a copy of its state run elsewhere?"
                ));
                pause = (PAUSE * 2_u32.saturating_pow(repeats)).min(CALM);
            }
        }
        sleep(if trouble.0.is_some() {
            pause.max(HEARTBEAT)
        } else {
            pause
        })
        .await;
    }
}

const PAUSE: Duration = Duration::from_millis(500);
const CALM: Duration = Duration::from_secs(300);
const HEARTBEAT: Duration = Duration::from_secs(5);
