//! The client's login: dials the host, checks it, and offers one key after another.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use challenge::Identity;
use challenge::client::{Answer, ProvenHost, Ready, Unsigned};
use keymat::Credential;

use super::host::{Trust, check_host, preferred_key_types, warn_of_skipped_lines};
use super::keys::Keys;
use super::{Client, Config, ConnectError};
use crate::transport::{self, Channel, Close, DialError, Error};
use crate::{PROTOCOL, blocking};

/// Logs in. When this returns, both ends are proven and nothing else has been sent.
///
/// The server's deadline and its six attempts apply to one connection. After a slow
/// passphrase, or with more keys to try, the client dials again and checks the host again.
pub async fn connect(config: Config) -> Result<Client, ConnectError> {
    let config = Arc::new(config);
    let keys = Keys::new(config.clone())?;
    let addresses = transport::resolve(&config.host, config.family)
        .await
        .map_err(|error| ConnectError::Dial(config.host.clone(), error))?;

    let trust = Trust::load(&config)?;
    warn_of_skipped_lines(&config, &trust.known);

    let mut login = Login {
        config,
        addresses,
        trust,
        idle: None,
        has_trusted_host: false,
    };
    let result = login.try_keys(keys).await;

    if let Some(unused) = login.idle.take() {
        unused.channel.close(Close::Done).await;
    }
    result
}

/// A login in progress, which may take several connections.
struct Login {
    config: Arc<Config>,
    addresses: Vec<SocketAddr>,
    trust: Trust,
    /// The connection on which the next key can be offered, if one is open.
    idle: Option<TrustedConnection>,
    has_trusted_host: bool,
}

/// A connection whose server is trusted, and that has an attempt left.
struct TrustedConnection {
    channel: Channel,
    host: Credential,
    ready: Ready,
}

/// What came of offering one key.
enum Outcome {
    Accepted(Client),
    Refused,
    /// The key could not sign, so the server never saw it.
    NotSigned,
}

impl Login {
    async fn try_keys(&mut self, mut keys: Keys) -> Result<Client, ConnectError> {
        // The host is checked before anyone is asked for a passphrase.
        self.idle = Some(self.dial_with_backoff().await?);

        let mut failure = ConnectError::NoKey;
        while let Some((identity, rest)) = blocking(move || keys.split_first()).await? {
            keys = rest;

            let outcome = match self.offer(&identity).await {
                // The server may have given up on the connection while the user typed a
                // passphrase or touched a key. The key gets one more try, on a new connection.
                Err(error) if is_expired(&error) => self.offer(&identity).await?,
                result => result?,
            };

            match outcome {
                Outcome::Accepted(client) => return Ok(client),
                Outcome::Refused => {
                    keys.note_refusal(&identity);
                    failure = ConnectError::Refused;
                }
                Outcome::NotSigned => {}
            }
        }
        Err(failure)
    }

    /// Offers one key, and leaves the connection in `self.idle` if another key may follow on it.
    async fn offer(&mut self, identity: &Identity) -> Result<Outcome, ConnectError> {
        let TrustedConnection {
            mut channel,
            host,
            ready,
        } = self.take_connection().await?;

        let credential = identity.credential();
        let name = format!(
            "{} {}",
            credential.key_type(),
            credential.key().fingerprint()
        );
        self.config.detail(format_args!("offering {name}"));

        let signer = identity.clone();
        let signed = match blocking(move || ready.respond(&signer)).await {
            Ok(signed) => signed,
            Err(Unsigned { ready, error }) => {
                self.config
                    .warn(format_args!("cannot sign with {name}: {error}"));
                self.idle = Some(TrustedConnection {
                    channel,
                    host,
                    ready,
                });
                return Ok(Outcome::NotSigned);
            }
        };

        match channel.offer(signed).await? {
            Answer::Accepted => {
                self.config.detail(format_args!("logged in with {name}"));
                let user = credential.clone();
                Ok(Outcome::Accepted(Client {
                    channel,
                    host,
                    user,
                }))
            }
            Answer::Refused(Some(ready)) => {
                self.idle = Some(TrustedConnection {
                    channel,
                    host,
                    ready,
                });
                Ok(Outcome::Refused)
            }
            Answer::Refused(None) => {
                channel.close(Close::Done).await;
                Ok(Outcome::Refused)
            }
        }
    }

    /// The idle connection if it is still open, or else a new one.
    async fn take_connection(&mut self) -> Result<TrustedConnection, ConnectError> {
        if let Some(idle) = self.idle.take()
            && idle.channel.connection.close_reason().is_none()
        {
            return Ok(idle);
        }
        self.dial_with_backoff().await
    }

    /// Dials, and dials again a few times if a crowded server evicts the connection.
    async fn dial_with_backoff(&mut self) -> Result<TrustedConnection, ConnectError> {
        let mut backoff = FIRST_BACKOFF;
        loop {
            match self.dial().await {
                Err(error) if is_eviction(&error) && backoff < MAX_BACKOFF => {
                    tokio::time::sleep(backoff).await;
                    backoff *= 2;
                }
                result => return result,
            }
        }
    }

    async fn dial(&mut self) -> Result<TrustedConnection, ConnectError> {
        let config = &self.config;
        let mut channel = transport::dial(&self.addresses, PROTOCOL)
            .await
            .map_err(|error| ConnectError::Dial(config.host.clone(), error))?;
        config.detail(format_args!("connected to {}", channel.peer()));

        let proven = match self.verify_host(&mut channel).await {
            Ok(proven) => proven,
            Err(error) => {
                channel.close(Close::Done).await;
                return Err(error);
            }
        };

        self.has_trusted_host = true;
        Ok(TrustedConnection {
            channel,
            host: proven.credential().clone(),
            ready: proven.trust(),
        })
    }

    /// Has the server prove a host key, and checks that key against known_hosts.
    async fn verify_host(&mut self, channel: &mut Channel) -> Result<ProvenHost, ConnectError> {
        let config = &self.config;
        let key_types = preferred_key_types(&self.trust.known, config.policy);
        let proven = channel.prove_host(&key_types).await?;

        // One login learns at most one key. Otherwise a later connection could bring in another.
        let may_learn = config.accept_unknown_host && !self.has_trusted_host;
        check_host(config, &mut self.trust, proven.credential(), may_learn)?;
        Ok(proven)
    }
}

/// Whether the connection ended because it had waited too long for a key.
fn is_expired(error: &ConnectError) -> bool {
    matches!(
        error,
        ConnectError::Transport(
            Error::Closed(Close::Timeout | Close::Busy) | Error::TimedOut | Error::Reset
        )
    )
}

/// Whether the server dropped the connection to make room for newer logins.
fn is_eviction(error: &ConnectError) -> bool {
    match error {
        // A reset is what arrives if the packet that said `Busy` was lost.
        ConnectError::Transport(error) | ConnectError::Dial(_, DialError::Transport(error)) => {
            matches!(error, Error::Closed(Close::Busy) | Error::Reset)
        }
        _ => false,
    }
}

const FIRST_BACKOFF: Duration = Duration::from_millis(50);

/// The client gives up when its pause between dials would reach this.
const MAX_BACKOFF: Duration = Duration::from_secs(2);
