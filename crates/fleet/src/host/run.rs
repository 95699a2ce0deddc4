//! Runs a host, as three loops on one thread.
//!
//! - [`maintain`] keeps the key files and the SSH server in line with the stored keys.
//! - [`Follower`] copies the peers' keys from the hub.
//! - [`Reconciler`] keeps the hub's record of this host true.
//!
//! They call SQLite directly, though it blocks. Those calls take milliseconds, and nothing else
//! shares the thread.

use std::cell::RefCell;
use std::convert::Infallible;
use std::ffi::OsString;
use std::time::Duration;

use knownhosts::Host;
use tokio::time::sleep;

use super::folder::Job;
use super::follow::Follower;
use super::hub_client::HubClient;
use super::ingress::Ingress;
use super::key_files::KeyFiles;
use super::reconcile::Reconciler;
use super::settings::check_user_name;
use super::sshpiperd::SshpiperdFiles;
use super::state::HostState;
use super::{Cache, Folder, Membership, POLL_INTERVAL, Settings, files, ssh_config};
use crate::log::Logger;
use crate::{Address, Error, LogFn, Purpose};

/// The options of [`run`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// How the host writes its files.
    pub settings: Settings,
    /// The SSH server to run, followed by its arguments. If this is empty, none is started.
    pub ingress: Vec<OsString>,
    /// The hubs to use from now on. If this is empty, the stored ones are kept.
    pub hubs: Vec<Host>,
    /// The address to publish from now on. If this is `None`, the stored one is kept.
    pub address: Option<Address>,
}

impl Config {
    /// Options that start no SSH server, and keep the stored hubs and address.
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            ingress: Vec::new(),
            hubs: Vec::new(),
            address: None,
        }
    }
}

/// Runs the host in `folder` until `stop` completes, or until the host is revoked or replaced.
///
/// It keeps running while no hub answers.
pub async fn run(
    folder: &Folder,
    config: &Config,
    log: LogFn,
    stop: impl Future<Output = ()>,
) -> Result<(), Error> {
    let log = Logger::new(log);
    let settings = &config.settings;

    let mut state = HostState::open(folder)?;
    let membership = state.membership()?;
    let id = membership.id;
    let Some(_lock) = folder.lock(Job::Run, LOCK_TIMEOUT).await? else {
        return Err(Error::AlreadyRunning(folder.path().to_owned()));
    };

    // Refuse bad settings before they are stored, because `rotate` would use them too.
    check_user_name(&settings.upstream_user)?;
    ssh_config::check(folder, id, settings)?;
    if !folder.can_others_enter() {
        log.warn(format_args!(
            "other accounts cannot enter the state folder, as sshd's may need to"
        ));
    }

    abandon_earlier_secrets_folder(&state, settings)?;
    store_config(&state, membership, config)?;
    state.ensure_keys()?;

    let mut cache = Cache::create(folder)?;
    cache.set_limit(settings.max_stale)?;
    let sshpiperd = SshpiperdFiles::create(settings, &cache.records()?)?;
    let cache = RefCell::new(cache);

    let hub = HubClient::new(&state)?;
    let mut follower = Follower::new(hub, &cache, &sshpiperd, settings.max_stale, log);
    let reconciler = Reconciler::new(&state, &cache, log);
    let key_files = KeyFiles::new(folder, id, settings);
    let mut ingress = Ingress::new(&config.ingress, log);

    let result = tokio::select! {
        // In this order, the files are written and the SSH server is up before a hub is dialled.
        biased;
        () = stop => Ok(()),
        Err(error) = maintain(&state, &cache, &sshpiperd, key_files, &mut ingress) => Err(error),
        error = follower.run() => Err(error),
        Err(error) = reconciler.run() => Err(error),
    };

    ingress.stop().await;
    follower.leave().await;

    // A host that is shut out will hear of no more revocations, so it must trust no peer.
    if result.as_ref().is_err_and(Error::is_shut_out) {
        cache.borrow_mut().invalidate()?;
        SshpiperdFiles::disable(settings)?;
    }
    result
}

/// If the secrets folder has moved, leaves no key and no route in the earlier one, which nothing
/// will keep current any more.
fn abandon_earlier_secrets_folder(state: &HostState, settings: &Settings) -> Result<(), Error> {
    if let Some(earlier) = state.settings()?
        && earlier.secrets != settings.secrets
        && earlier.ingress_key().exists()
    {
        SshpiperdFiles::disable(&earlier)?;
        files::remove(&earlier.ingress_key())?;
    }
    Ok(())
}

fn store_config(
    state: &HostState,
    mut membership: Membership,
    config: &Config,
) -> Result<(), Error> {
    if !config.hubs.is_empty() {
        membership.hubs.clone_from(&config.hubs);
    }
    if config.address.is_some() {
        membership.address.clone_from(&config.address);
    }

    state.set_membership(&membership)?;
    state.set_settings(&config.settings)
}

/// Keeps the files and the SSH server in line with the stored keys, whichever process changes those.
async fn maintain(
    state: &HostState,
    cache: &RefCell<Cache>,
    sshpiperd: &SshpiperdFiles,
    mut key_files: KeyFiles<'_>,
    ingress: &mut Ingress<'_>,
) -> Result<Infallible, Error> {
    loop {
        // sshpiperd cannot tell how old the peers' files are, so a stale cache must stop it here.
        if cache.borrow().is_stale()? {
            sshpiperd.remove_route()?;
        } else {
            sshpiperd.write_route()?;
        }

        let keys = state.keys()?;
        if key_files.are_outdated(&keys) {
            key_files.write(&keys)?;
            // ssh reads its key anew for each login, so that key is in use once it is written.
            state.mark_installed(Purpose::HostToHost, &keys.host_to_host.current)?;
        }
        ingress.supervise(state, &keys.ingress.current).await?;

        // Wipe the private keys, which are not needed during the sleep.
        drop(keys);
        sleep(POLL_INTERVAL).await;
    }
}

/// `status` and `rotate` take the lock for a moment, so a short wait does not mean a second host.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);
