//! The crate's errors.

use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::num::TryFromIntError;
use std::path::{Path, PathBuf};
use std::time::Duration;

use keymat::private::{GenerateError, LoadError, SaveError};
use keymat::{Fingerprint, SignError};
use knownhosts::Host;
use safefs::Printable;

use crate::hub::Database;
use crate::protocol::Refusal;
use crate::{HostId, NameError};

/// Why an operation failed. Its text is safe to print, and holds no token, key or password.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The hub refused the request.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The connection to a hub could not be made, or was lost. Holds the hub and the reason.
    #[error("the hub at {0}: {1}")]
    Unreachable(Host, String),
    /// The server at a hub's address proved a key other than the fleet's. Holds that key.
    #[error("{0} is not this fleet's hub: it has the key {1}")]
    FalseHub(Host, Fingerprint),
    /// The hub does not know the token.
    #[error("the hub does not know this token")]
    UnknownToken,
    /// The hub does not know the key with which this host logs in to it.
    #[error("the hub does not know this host; join again, with a token for its id")]
    UnknownIdentity,
    /// Neither a host nor a token has this id.
    #[error("there is no host {0}")]
    UnknownHost(HostId),
    /// This state folder holds no host that has joined a fleet.
    #[error("no host has joined in {}", Printable::path(.0))]
    NotJoined(PathBuf),
    /// No hub has confirmed the cache of peers recently enough. Holds the limit.
    #[error("no hub has confirmed the peers' keys within the last {0:?}, so none is trusted")]
    Stale(Duration),
    /// A later release wrote this file or database. Holds its name and its format version.
    #[error("{0} has format version {1}, from a newer qsh-auth; upgrade")]
    Newer(String, i64),
    /// A database failed, or its contents are damaged.
    #[error("{0}")]
    Database(String),
    /// A file could not be read or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// A failure that has only a description.
    #[error("{0}")]
    Other(String),
    /// A setting cannot be used.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// Other users have more access to a file or folder than is safe.
    #[error(
        "{name} is open to other users (mode {mode:04o}); run: chmod {safe_mode:o} {name}",
        name = Printable::path(.path).shell_word()
    )]
    #[non_exhaustive]
    Exposed {
        /// The file or folder.
        path: PathBuf,
        /// Its permission bits.
        mode: u32,
        /// The permission bits that it should have.
        safe_mode: u32,
    },
    /// The host in this state folder belongs to a different fleet than the token does.
    #[error("{} has joined another fleet; use a new state folder", printable(.0.display()))]
    JoinedAnotherFleet(PathBuf),
    /// Another process is running the host in this state folder.
    #[error("a host is already running in {}", printable(.0.display()))]
    AlreadyRunning(PathBuf),
    /// This peer cannot be dialled by its id, because it has published no address.
    #[error("the host {0} has published no address")]
    NoAddress(HostId),
    /// A rotation stopped because the running host did not start to use the new key in time.
    #[error("`host run` has not put the new key to use, so both stay published; see its log")]
    KeyNotInstalled,
    /// The hub could not bind its socket to this address.
    #[error("cannot listen on {0}: {cause}", cause = printable(.1))]
    Listen(SocketAddr, #[source] io::Error),
    /// This program could not be started.
    #[error("cannot run {}: {}", printable(.0.display()), printable(.1))]
    Spawn(PathBuf, #[source] io::Error),
    /// This peer's SSH server could not be reached.
    #[error("cannot connect to {}: {}", printable(.0), printable(.1))]
    Connect(Host, #[source] io::Error),
    /// The connection to a peer could not be passed to ssh.
    #[error("cannot pass the connection to ssh: {}", printable(.0))]
    HandOver(#[source] io::Error),
    /// A private key could not be generated.
    #[error("{}", printable(.0))]
    GenerateKey(#[source] GenerateError),
    /// A private key could not be encoded or saved.
    #[error("{}", printable(.0))]
    SaveKey(#[source] SaveError),
    /// A key gave no signature.
    #[error("{}", printable(.0))]
    Sign(#[source] SignError),
    /// Something failed that is not expected to, such as the system's source of random numbers.
    #[error("{}", printable(.0))]
    Internal(#[source] Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Whether trying again, perhaps at another hub, may work.
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::Unreachable(..) | Self::Refused(Refusal::Unavailable)
        )
    }

    /// Whether the hub will never serve this machine again.
    pub(crate) fn is_shut_out(&self) -> bool {
        matches!(self, Self::Refused(Refusal::Revoked | Refusal::Replaced))
    }

    pub(crate) fn internal(error: impl std::error::Error + Send + Sync + 'static) -> Self {
        Self::Internal(Box::new(error))
    }

    /// Makes a function for `map_err` that blames the connection to `hub`.
    pub(crate) fn unreachable<E: std::error::Error>(hub: &Host) -> impl Fn(E) -> Self {
        move |error| Self::Unreachable(hub.clone(), printable(error))
    }

    /// Makes a function for `map_err` that blames `program` for not starting.
    pub(crate) fn spawning(program: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::Spawn(program.to_owned(), error)
    }

    /// The only place where a [`DatabaseError`] becomes the text that the public variant holds.
    pub(crate) fn database(error: DatabaseError) -> Self {
        Self::Database(printable(error))
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        Self::database(DatabaseError::Sqlite(error))
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::database(DatabaseError::DamagedRecord(error))
    }
}

/// Why a setting cannot be used.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// A host was asked to join, but was given no hub.
    #[error("no hub is named")]
    NoHubNamed,
    /// A host that has joined has no hub stored.
    #[error("no hub is configured")]
    NoHubStored,
    /// An account's name has a character that is not safe in the generated files.
    #[error("a user's name has only letters, digits and ._-@")]
    UserName,
    /// This path has a character that ssh or a shell would interpret.
    #[error(
        "ssh cannot be given the path {}; choose one without \"\\$`%!",
        printable(.0.display())
    )]
    UnquotablePath(PathBuf),
    /// A database's URL is not one of PostgreSQL.
    #[error("a database URL starts with postgres://")]
    DatabaseScheme,
    /// There is no root certificate against which to check the database's.
    #[error("sslrootcert must name a file of certificates in PEM")]
    NoRootCertificates,
}

/// The causes of [`Error::Database`].
#[derive(Debug, thiserror::Error)]
pub(crate) enum DatabaseError {
    #[error("SQLite: {0}")]
    Sqlite(#[source] rusqlite::Error),
    #[error("cannot open {}: {}", .0.display(), .1)]
    Open(PathBuf, #[source] rusqlite::Error),
    #[error("PostgreSQL: {}", with_source(.0))]
    Postgres(#[source] postgres::Error),
    #[error("PostgreSQL: the connection is closed")]
    PostgresClosed,
    #[error("there is no hub in {0}")]
    NoHub(Database),
    #[error("the database now belongs to another fleet")]
    AnotherFleet,
    #[error("a stored record is damaged: {0}")]
    DamagedRecord(#[source] serde_json::Error),
    #[error("the database holds a row that no hub wrote")]
    MalformedRow,
    #[error("the log has the unknown event {0}")]
    UnknownEvent(String),
    #[error("a key has been deleted; restart `host run` to replace it")]
    DeletedKey,
    #[error(transparent)]
    DamagedKey(LoadError),
    #[error(transparent)]
    DamagedId(NameError),
    #[error(transparent)]
    DamagedTag(TryFromIntError),
}

/// The PostgreSQL client's own text is only a category, such as "db error". Its source says more.
fn with_source(error: &postgres::Error) -> String {
    match std::error::Error::source(error) {
        Some(source) => format!("{error}: {source}"),
        None => error.to_string(),
    }
}

/// Escapes whatever in `text` could steer a terminal or forge a line of the log.
fn printable(text: impl Display) -> String {
    Printable(text.to_string().as_bytes()).to_string()
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use super::*;

    #[test]
    fn a_typed_error_keeps_its_source_and_escapes_its_text() {
        let error = Error::spawning(Path::new("a\nb"))(io::Error::other("denied"));

        assert_eq!(error.to_string(), "cannot run a\\012b: denied");
        assert!(
            error
                .source()
                .is_some_and(|source| source.is::<io::Error>())
        );
    }

    #[test]
    fn an_exposed_path_comes_with_its_remedy() {
        let error = Error::Exposed {
            path: "my state".into(),
            mode: 0o775,
            safe_mode: 0o755,
        };

        assert_eq!(
            error.to_string(),
            "'my state' is open to other users (mode 0775); run: chmod 755 'my state'"
        );
    }
}
