//! What hosts and hubs say after the handshake: a request, then its reply, each a frame of JSON.
//!
//! Unknown fields are ignored, so a later release can add some.

mod link;
mod proof;

use qsh::transport::Protocol;
use serde::{Deserialize, Serialize};

pub use self::link::Link;
pub use self::proof::{Offer, Proof, Publication};
use crate::{Cursor, HostId, Page, Seal};

/// The protocol's name in TLS. A later, incompatible one would get another.
pub const PROTOCOL: Protocol = Protocol("keymat-fleet/1");

/// What a host asks. None names the asker, who is known from the handshake.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case", tag = "type")]
#[non_exhaustive]
pub enum Request {
    /// Spends the token that logged in.
    Join {
        /// The key that the host will log in with from now on.
        identity: Proof,
        /// Its first record.
        publication: Publication,
    },
    /// Replaces the host's address and keys.
    Publish(Publication),
    /// Acknowledges the feed up to `cursor`, and asks for what follows.
    Sync {
        /// How far the host has applied the feed.
        cursor: Cursor,
        /// How long to wait for a change, in milliseconds.
        wait: u16,
    },
    /// Asks how many live hosts have yet to acknowledge a change.
    Pending {
        /// The change.
        revision: i64,
    },
    /// Hands back a revocation that the hub has lost.
    Remind {
        /// The revoked host.
        id: HostId,
        /// The hub's own signature.
        seal: Seal,
    },
}

/// What a hub answers.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case", tag = "type")]
#[non_exhaustive]
pub enum Reply {
    /// To `Join`, `Publish` and `Remind`.
    Stored {
        /// Whose record it is.
        id: HostId,
        /// Its latest change.
        revision: i64,
    },
    /// To `Sync`.
    Page(Page),
    /// To `Pending`.
    Pending {
        /// How many.
        hosts: i64,
    },
    /// To anything. The hub then closes the connection.
    Refused {
        /// Why.
        why: Refusal,
    },
}

/// Why a hub says no.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Refusal {
    /// The token's time is over.
    #[error("the token has expired")]
    Expired,
    /// Another host has spent the token.
    #[error("the token has already been used, or a newer one has voided it")]
    Spent,
    /// The host is revoked.
    #[error("this host id is revoked, for good")]
    Revoked,
    /// Another machine has since joined with this id.
    #[error("another machine has joined with this host's id")]
    Replaced,
    /// The address is another host's.
    #[error("that address belongs to another host")]
    AddressTaken,
    /// A key is, or was, another host's.
    #[error("these keys have joined under another host id; a new id needs a new state folder")]
    KeyTaken,
    /// A signature fails, or there are too few or too many keys.
    #[error("the keys were not proven")]
    Unproven,
    /// The hub cannot reach its database, or is behind it.
    #[error("the hub cannot reach its database, or is behind it")]
    Unavailable,
    /// The request is malformed or out of place, or the reason is one that this release does not know.
    #[error("the hub refused the request")]
    #[serde(other)]
    Invalid,
}

impl Request {
    /// The most bytes in one.
    pub const MAX_BODY: usize = 16 << 10;
}

impl Reply {
    /// The most bytes in one.
    pub const MAX_BODY: usize = 4 << 20;
}
