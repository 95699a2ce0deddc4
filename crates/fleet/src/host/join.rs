//! Joins a host to a fleet.

use keymat::Signer;
use knownhosts::Host;

use super::state::HostState;
use super::{Cache, Folder, Membership};
use crate::protocol::{Link, Offer};
use crate::{Address, ConfigError, Error, HostId, Token};

/// Joins the fleet that `token` is for, and returns the host's id.
///
/// This generates the host's keys if `folder` has none, and spends the token at the first of `hubs`
/// that answers. If it is interrupted, the same call with the same folder finishes the job.
pub async fn join(
    folder: &Folder,
    hubs: &[Host],
    mut address: Option<Address>,
    token: &Token,
) -> Result<HostId, Error> {
    let mut state = HostState::create(folder)?;

    // A host may join its own fleet again, as it must if a restore has made the hub forget it.
    if let Some(earlier) = state.find_membership()? {
        if earlier.hub_key != token.hub() {
            return Err(Error::JoinedAnotherFleet(folder.path().to_owned()));
        }
        address = address.or(earlier.address);
    }

    // The keys are stored before the token is spent, because only the same identity may try again.
    state.ensure_keys()?;
    Cache::create(folder)?;

    let keys = state.keys()?;
    let identity = state.identity()?;
    let offer = keys.offer(address.as_ref());
    let id = join_at_any(hubs, token, identity.signer(), &offer).await?;

    state.set_membership(&Membership {
        id,
        hub_key: token.hub(),
        hubs: hubs.to_vec(),
        address,
    })?;
    // The keys exist by now. This second call copies the new id into their row of the database.
    state.ensure_keys()?;
    Ok(id)
}

/// Tries each hub in turn, and passes over one that is unavailable or has the wrong key.
///
/// Any other error is final, because all hubs share one database.
async fn join_at_any(
    hubs: &[Host],
    token: &Token,
    identity: &dyn Signer,
    offer: &Offer<'_>,
) -> Result<HostId, Error> {
    let mut last_error = Error::from(ConfigError::NoHubNamed);

    for hub in hubs {
        match Link::join(hub, token, identity, offer).await {
            Ok(id) => return Ok(id),
            Err(error @ Error::FalseHub(..)) => last_error = error,
            Err(error) if error.is_transient() => last_error = error,
            Err(error) => return Err(error),
        }
    }
    Err(last_error)
}
