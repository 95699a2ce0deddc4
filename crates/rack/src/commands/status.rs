//! `status`: what the daemon holds.

use std::path::PathBuf;

use serde::Serialize;

use crate::daemon::Held;
use crate::{Env, Error, NamedRecipient, Owner, Rack};

/// What a running daemon holds, and whose it is.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Status {
    /// The unlocked keys, oldest first.
    pub keys: Vec<Held>,
    /// The store's recipients. Empty if it would take a passphrase to find out.
    pub recipients: Vec<NamedRecipient>,
    /// Whose daemon it is.
    pub owner: Owner,
    /// Where it listens.
    pub socket_path: PathBuf,
}

pub(crate) fn status(rack: &mut Rack, env: Option<Env>) -> Result<Option<Status>, Error> {
    let Some(mut keys) = rack.daemon.status()? else {
        return Ok(None);
    };
    if let Some(env) = env {
        keys.retain(|key| key.env == env.name());
    }

    // The user must be able to see what is unlocked even if the store is damaged or gone.
    let recipients = match rack.store.recipients_without_prompt() {
        Ok(Some(recipients)) => recipients,
        Ok(None) | Err(_) => Vec::new(),
    };

    Ok(Some(Status {
        keys,
        recipients,
        owner: rack.context.owner.clone(),
        socket_path: rack.daemon.socket_path(),
    }))
}
