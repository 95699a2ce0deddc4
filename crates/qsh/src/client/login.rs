use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use authkeys::Policy;
use challenge::Identity;
use challenge::client::{Answer, Ready, Unsigned};
use keymat::{Algorithm, Credential, KeyType};
use knownhosts::{Matches, Verdict};
use safefs::Printable;

use super::keys::Keys;
use super::{Client, Config, ConnectError, HostRefusal};
use crate::transport::{self, Channel, Close, DialError, Error};
use crate::{PROTOCOL, blocking};

/// Logs in. When this returns, both ends are proven and nothing else has been sent.
///
/// The server's deadline and its six attempts apply to one connection. After a slow
/// passphrase, or with more keys to try, the client dials again and checks the host again.
pub async fn connect(config: Config) -> Result<Client, ConnectError> {
    let config = Arc::new(config);
    let keys = Keys::new(config.clone())?;
    let addresses = transport::resolve(&config.host, config.family).await;
    let addresses = addresses.map_err(|error| ConnectError::Dial(config.host.clone(), error))?;
    let mut login = Login {
        config,
        addresses,
        link: None,
        host: None,
        dials: 0,
    };
    let outcome = login.try_keys(keys).await;
    if let Some(link) = login.link.take() {
        link.channel.close(Close::Done).await;
    }
    outcome
}

struct Login {
    config: Arc<Config>,
    addresses: Vec<SocketAddr>,
    link: Option<Link>,
    /// What the first connection proved.
    host: Option<Credential>,
    dials: u32,
}

/// A connection to the trusted host, with an attempt left.
struct Link {
    channel: Channel,
    host: Credential,
    ready: Ready,
}

enum Outcome {
    Accepted(Client),
    Refused,
    NotSigned,
}

impl Login {
    async fn try_keys(&mut self, mut keys: Keys) -> Result<Client, ConnectError> {
        // The host is checked before anyone is asked for a passphrase.
        self.link = Some(self.link().await?);
        let mut failure = ConnectError::NoKey;
        loop {
            let next;
            (next, keys) = blocking(move || (keys.next(), keys)).await;
            let Some(identity) = next? else {
                return Err(failure);
            };
            let outcome = match self.offer(&identity).await {
                Err(ConnectError::Transport(
                    Error::Closed(Close::Timeout | Close::Busy) | Error::TimedOut | Error::Reset,
                )) => self.offer(&identity).await,
                outcome => outcome,
            };
            match outcome? {
                Outcome::Accepted(client) => return Ok(client),
                Outcome::Refused => {
                    keys.note_refusal(&identity);
                    failure = ConnectError::Refused;
                }
                Outcome::NotSigned => {}
            }
        }
    }

    async fn offer(&mut self, identity: &Identity) -> Result<Outcome, ConnectError> {
        let live = self
            .link
            .take()
            .filter(|link| link.channel.connection.close_reason().is_none());
        let Link {
            mut channel,
            host,
            ready,
        } = match live {
            Some(link) => link,
            None => self.link().await?,
        };
        let (credential, signer) = (identity.credential(), identity.clone());
        let name = format!(
            "{} {}",
            credential.key_type(),
            credential.key().fingerprint()
        );
        self.config.detail(format_args!("offering {name}"));
        let signed = match blocking(move || ready.respond(&signer)).await {
            Ok(signed) => signed,
            Err(Unsigned { ready, error }) => {
                self.config
                    .warn(format_args!("cannot sign with {name}: {error}"));
                self.link = Some(Link {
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
                return Ok(Outcome::Accepted(Client {
                    channel,
                    host,
                    user: credential.clone(),
                }));
            }
            Answer::Refused(Some(ready)) => {
                self.link = Some(Link {
                    channel,
                    host,
                    ready,
                })
            }
            Answer::Refused(None) => channel.close(Close::Done).await,
        }
        Ok(Outcome::Refused)
    }

    /// Dials, and again a few times if a crowded server drops the connection.
    async fn link(&mut self) -> Result<Link, ConnectError> {
        let mut pause = Duration::from_millis(50);
        loop {
            match self.link_once().await {
                Err(
                    ConnectError::Transport(Error::Closed(Close::Busy) | Error::Reset)
                    | ConnectError::Dial(
                        _,
                        DialError::Transport(Error::Closed(Close::Busy) | Error::Reset),
                    ),
                ) if pause < Duration::from_secs(2) => tokio::time::sleep(pause).await,
                outcome => return outcome,
            }
            pause *= 2;
        }
    }

    async fn link_once(&mut self) -> Result<Link, ConnectError> {
        let config = &self.config;
        let known = knownhosts::lookup(&config.known_hosts, &config.host)?;
        self.dials += 1;
        if self.dials == 1 {
            report(config, &known);
        }
        let dialled = transport::dial(&self.addresses, PROTOCOL).await;
        let mut channel =
            dialled.map_err(|error| ConnectError::Dial(config.host.clone(), error))?;
        config.detail(format_args!("connected to {}", channel.peer()));
        let proven = channel
            .prove_host(&wanted_types(&known, config.policy))
            .await;
        let trusted = proven.map_err(ConnectError::from).and_then(|proven| {
            // Only the first connection may introduce a host.
            let may_learn = config.accept_unknown_host && self.host.is_none();
            check_host(config, &known, proven.credential(), may_learn).map(|()| proven)
        });
        match trusted {
            Ok(proven) => {
                let host = self.host.insert(proven.credential().clone()).clone();
                Ok(Link {
                    channel,
                    host,
                    ready: proven.trust(),
                })
            }
            Err(error) => {
                channel.close(Close::Done).await;
                Err(error)
            }
        }
    }
}

fn report(config: &Config, known: &Matches) {
    known
        .warnings()
        .iter()
        .take(20)
        .for_each(|warning| config.warn(warning));
    if config.policy == Policy::Strict {
        for at in known.authorities().map(|entry| entry.location()) {
            config.warn(format_args!(
                "{at}: @cert-authority is skipped under the strict policy"
            ));
        }
    }
}

fn wanted_types(known: &Matches, policy: Policy) -> Vec<KeyType> {
    let algorithms = known.algorithms();
    let mut types = Vec::new();
    if policy == Policy::OpenSsh && known.authorities().next().is_some() {
        // A certificate that fails is judged by its plain key, so one on file had better come first.
        let rest = Algorithm::ALL
            .iter()
            .filter(|algorithm| !algorithms.contains(algorithm));
        types.extend(
            algorithms
                .iter()
                .chain(rest)
                .copied()
                .map(KeyType::Certificate),
        );
    }
    types.extend(algorithms.into_iter().map(KeyType::Plain));
    types
}

/// `presented` has been proved on this connection, so it is safe to save.
fn check_host(
    config: &Config,
    known: &Matches,
    presented: &Credential,
    may_learn: bool,
) -> Result<(), ConnectError> {
    let (host, key, now) = (&config.host, presented.key(), SystemTime::now());
    let plain = key.clone().into();
    let presented = if config.policy == Policy::OpenSsh {
        presented
    } else {
        &plain
    };
    if let Some((at, trouble)) = known.certificate_error(presented, now) {
        config.warn(format_args!("{at}: {trouble}"));
    }
    let name = format!("{} key {}", key.algorithm().short_name(), key.fingerprint());
    let existing = config.known_hosts.iter().find(|path| safefs::exists(path));
    match (
        known.verdict(presented, now),
        existing.or(config.known_hosts.first()),
    ) {
        (Verdict::Known(at), _) => config.detail(format_args!("the {name} is known from {at}")),
        (Verdict::Unknown, Some(path)) if may_learn => {
            knownhosts::append(path, host, key)?;
            config.warn(format_args!(
                "added the {name} of {host} to {}",
                Printable::path(path)
            ));
        }
        (verdict, _) => {
            let refusal = HostRefusal {
                host: host.clone(),
                key: key.clone(),
                verdict,
            };
            return Err(ConnectError::Host(Box::new(refusal)));
        }
    }
    Ok(())
}
