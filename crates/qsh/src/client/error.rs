//! The ways in which a login fails.

use std::fmt;
use std::path::PathBuf;

use keymat::private::LoadError;
use keymat::revocation::{self, Revocation};
use keymat::{PublicKey, SignError};
use knownhosts::{Host, Obstacle, Verdict};
use safefs::Printable;

use super::host::describe;
use crate::transport::{self, DialError};

/// Why a login failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectError {
    /// No connection could be made.
    #[error("cannot connect to {0}: {1}")]
    Dial(Host, #[source] DialError),
    /// The connection or the handshake failed.
    #[error(transparent)]
    Transport(#[from] transport::Error),
    /// A known_hosts file could not be read.
    #[error(transparent)]
    KnownHosts(#[from] safefs::Error),
    /// The server's key is not trusted.
    #[error("{0}")]
    Host(Box<HostRefusal>),
    /// A list of revoked host keys could not be read, so no host can be trusted.
    #[error("cannot check for revoked host keys: {0}")]
    RevocationList(#[from] revocation::LoadError),
    /// The list of revoked host keys in this file names the server's key, certificate or CA.
    #[error("the host is refused, because {} revokes {}", Printable::path(.0), .1.subject)]
    RevokedHost(PathBuf, Revocation),
    /// A new host's key could not be saved.
    #[error("cannot save the host key: {0}")]
    Save(#[from] knownhosts::EditError),
    /// A new host's key was saved in this file, but would not be trusted the next time.
    #[error("the host key was saved in {}, to no effect: {}", Printable::path(.0), .1)]
    SavedInVain(PathBuf, #[source] Obstacle),
    /// A key that was named could not be loaded.
    #[error(transparent)]
    Key(#[from] LoadError),
    /// A key that was named cannot sign.
    #[error("{}: {}", Printable::path(.0), .1)]
    Sign(PathBuf, #[source] SignError),
    /// There was no key to offer.
    #[error("no usable key in ssh-agent, ~/.config/qsh or ~/.ssh")]
    NoKey,
    /// The server refused every key.
    #[error("authentication failed")]
    Refused,
}

/// A server that proved a key which known_hosts does not vouch for.
#[derive(Debug)]
#[non_exhaustive]
pub struct HostRefusal {
    /// The host that the user asked for.
    pub host: Host,
    /// The key that the server proved.
    pub key: PublicKey,
    /// What known_hosts says of the key. This is never `Known`.
    pub verdict: Verdict,
}

impl fmt::Display for HostRefusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, key, verdict } = self;
        let key = describe(key);

        match verdict {
            Verdict::Revoked(location) => write!(f, "the {key} of {host} is revoked at {location}"),
            Verdict::Changed(location) => write!(
                f,
                "the host key of {host} has changed: it proved the {key}, but {location} has another. \
                 Someone may be impersonating it"
            ),
            Verdict::Known(_) | Verdict::Unknown => {
                write!(f, "unknown host {host}, with the {key}")
            }
        }
    }
}
