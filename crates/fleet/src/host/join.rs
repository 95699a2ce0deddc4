use knownhosts::Host;

use super::state::State;
use super::{Cache, Folder, Membership};
use crate::protocol::Link;
use crate::{Address, Error, HostId, Token};

/// Makes the host's keys if it has none, spends `token` at the first hub that answers, and gives its id.
///
/// If it is cut off, the same call in the same folder finishes the job.
pub async fn join(
    folder: &Folder,
    hubs: &[Host],
    address: Option<Address>,
    token: &Token,
) -> Result<HostId, Error> {
    let mut state = State::create(folder)?;
    let before = match state.membership() {
        Err(Error::NotJoined(_)) => None,
        found => Some(found?),
    };
    if before
        .as_ref()
        .is_some_and(|before| before.hub_key != token.hub())
    {
        return Err(Error::other(format_args!(
            "{} has joined another fleet; use a new state folder",
            folder.path().display()
        )));
    }
    let address = address.or(before.and_then(|before| before.address));
    state.ensure_keys()?;
    Cache::create(folder)?;

    let (keys, identity) = (state.keys()?, state.identity()?);
    let mut outcome = Err(Error::other("no hub is named"));
    for hub in hubs {
        outcome = Link::join(hub, token, identity.signer(), &keys.offer(address.as_ref())).await;
        if !outcome
            .as_ref()
            .is_err_and(|error| error.is_transient() || matches!(error, Error::FalseHub(..)))
        {
            break;
        }
    }
    let id = outcome?;
    state.set_membership(&Membership {
        id,
        hub_key: token.hub(),
        hubs: hubs.to_vec(),
        address,
    })?;
    state.ensure_keys().map(|()| id)
}
