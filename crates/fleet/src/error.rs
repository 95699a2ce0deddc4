use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

use keymat::Fingerprint;
use knownhosts::Host;
use safefs::Printable;

use crate::HostId;
use crate::protocol::Refusal;

/// Why a step failed. Its text is safe to print, and holds no token, key or password.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The hub said no.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// No connection to a hub came about, or it was lost.
    #[error("the hub at {0}: {1}")]
    Unreachable(Host, String),
    /// What answered proved another key than the pinned one.
    #[error("{0} is not this fleet's hub: it has the key {1}")]
    FalseHub(Host, Fingerprint),
    /// The hub does not know the token.
    #[error("the hub does not know this token")]
    UnknownToken,
    /// The hub does not know this host's identity.
    #[error("the hub does not know this host; join again, with a token for its id")]
    UnknownIdentity,
    /// No host has this id, and no token either.
    #[error("there is no host {0}")]
    UnknownHost(HostId),
    /// The folder holds no host that has joined.
    #[error("no host has joined in {}", Printable::path(.0))]
    NotJoined(PathBuf),
    /// The cache has not been confirmed by a hub within its limit.
    #[error("no hub has confirmed the peers' keys within the last {0:?}, so none is trusted")]
    Stale(std::time::Duration),
    /// A file or database was written by a later release.
    #[error("{0} has format version {1}, from a newer qsh-auth; upgrade")]
    Newer(String, i64),
    /// A database failed, or holds what it should not.
    #[error("{0}")]
    Database(String),
    /// A file could not be read or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// Anything else.
    #[error("{0}")]
    Other(String),
}

impl Error {
    /// Whether trying again, perhaps at another hub, may work.
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::Unreachable(..) | Self::Refused(Refusal::Unavailable)
        )
    }

    pub(crate) fn other(text: impl Display) -> Self {
        Self::Other(printable(text))
    }

    pub(crate) fn database(text: impl Display) -> Self {
        Self::Database(printable(text))
    }

    pub(crate) fn unreachable<E: Display>(hub: &Host) -> impl Fn(E) -> Self {
        move |error| Self::Unreachable(hub.clone(), printable(error))
    }

    pub(crate) fn running(program: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::other(format_args!("cannot run {}: {error}", program.display()))
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        Self::database(format_args!("SQLite: {error}"))
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::database(format_args!("a stored record is damaged: {error}"))
    }
}

fn printable(text: impl Display) -> String {
    Printable(text.to_string().as_bytes()).to_string()
}
