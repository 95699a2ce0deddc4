//! Sends a host's address and public keys to a hub.

use std::time::Duration;

use super::Peers;
use super::hub_client::{HubClient, Retry};
use super::keys::OwnKeys;
use super::state::HostState;
use crate::Error;
use crate::log::Logger;
use crate::protocol::{Offer, Refusal};

/// Publishes `keys` with the stored address, and returns the revision that has them.
///
/// If the address belongs to another host, that must not hold up the keys. The host then goes back
/// to the address that the hub last accepted, or failing that to none, and stores its choice.
pub(super) async fn publish(
    hub: &mut HubClient,
    state: &HostState,
    keys: &OwnKeys,
    timeout: Duration,
    log: Logger,
) -> Result<i64, Error> {
    let mut membership = state.membership()?;
    let mut fallback = Peers::open(state.folder(), None)?.last_known_address(membership.id)?;

    loop {
        let offer = keys.offer(membership.address.as_ref());
        let result = publish_with_retry(hub, &offer, Retry::new(timeout, log)).await;

        let is_address_taken = matches!(result, Err(Error::Refused(Refusal::AddressTaken)));
        if is_address_taken && let Some(address) = &membership.address {
            log.warn(format_args!(
                "{address} belongs to another host, and is not published"
            ));
            // `take` leaves `None`, so a second refusal leads to a last try with no address.
            membership.address = fallback.take();
            state.set_membership(&membership)?;
        } else {
            return result;
        }
    }
}

async fn publish_with_retry(
    hub: &mut HubClient,
    offer: &Offer<'_>,
    mut retry: Retry,
) -> Result<i64, Error> {
    loop {
        match hub.attempt(async |link| link.publish(offer).await).await {
            Ok(revision) => return Ok(revision),
            Err(error) => hub.recover(error, &mut retry).await?,
        }
    }
}
