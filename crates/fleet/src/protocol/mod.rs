//! The messages between a host and a hub.
//!
//! After the handshake the host sends a [`Request`] and the hub a [`Reply`], in turn. Each is one
//! frame of JSON. Unknown fields are ignored, so that a later release can add some.

mod link;
mod proof;

use qsh::transport::Protocol;
use serde::{Deserialize, Serialize};

pub use self::link::Link;
pub use self::proof::{Offer, Proof, Publication};
pub(crate) use self::proof::{ProvenKeys, Role};
use crate::{Cursor, HostId, Page, Seal};

/// The protocol's ALPN name (RFC 7301). An incompatible version would get a different name.
pub const PROTOCOL: Protocol = Protocol("keymat-fleet/1");

/// What a host asks of a hub.
///
/// No request says which host is asking. The hub knows that from the key that logged in.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case", tag = "type")]
#[non_exhaustive]
pub enum Request {
    /// Spends the token with which this connection logged in.
    Join {
        /// The key that the host will log in with from now on.
        identity: Proof,
        /// Its first address and keys.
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
        /// The change's number.
        revision: i64,
    },
    /// Hands back a revocation that the hub has lost in a restore.
    Remind {
        /// The revoked host.
        id: HostId,
        /// The hub's own signature on the revocation.
        seal: Seal,
    },
}

/// What a hub answers.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case", tag = "type")]
#[non_exhaustive]
pub enum Reply {
    /// Answers `Join`, `Publish` and `Remind`.
    Stored {
        /// Whose record it is.
        id: HostId,
        /// The number of that record's latest change.
        revision: i64,
    },
    /// Answers `Sync`.
    Page(Page),
    /// Answers `Pending`.
    Pending {
        /// How many live hosts have not acknowledged the change.
        hosts: i64,
    },
    /// Answers any request. The hub then closes the connection.
    Refused {
        /// The reason.
        why: Refusal,
    },
}

/// Why a hub refused a request.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Refusal {
    /// The token has expired.
    #[error("the token has expired")]
    Expired,
    /// Another host has spent the token, or a newer token for the same id has voided it.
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
    /// The request is malformed or out of place, or this release does not know the hub's reason.
    #[error("the hub refused the request")]
    #[serde(other)]
    Invalid,
}

impl Request {
    /// The greatest size of the JSON, in bytes.
    pub const MAX_BODY: usize = 16 << 10;
}

impl Reply {
    /// The greatest size of the JSON, in bytes.
    pub const MAX_BODY: usize = 4 << 20;
}
