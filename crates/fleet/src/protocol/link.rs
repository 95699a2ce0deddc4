//! A host's end of one connection to a hub.

use std::time::Duration;

use challenge::client::Answer;
use challenge::{Binding, Identity};
use keymat::{Fingerprint, Signer};
use knownhosts::Host;
use qsh::transport::{self, Channel, Close, Family};
use tokio::time::timeout;

use super::{Offer, PROTOCOL, Proof, Reply, Request, Role};
use crate::{Cursor, Error, HostId, Page, Token};

/// A host's connection to a hub. After any error, drop it and open another.
#[derive(Debug)]
pub struct Link {
    hub: Host,
    channel: Channel,
}

impl Link {
    /// Connects to `hub`, checks that its key has the fingerprint `pin`, and logs in as `identity`.
    pub async fn open(hub: &Host, pin: Fingerprint, identity: &Identity) -> Result<Self, Error> {
        let addresses = transport::resolve(hub, Family::Any)
            .await
            .map_err(Error::unreachable(hub))?;
        let mut channel = transport::dial(&addresses, PROTOCOL)
            .await
            .map_err(Error::unreachable(hub))?;

        // The hub proves its key first, so that we sign nothing for an impostor.
        let proven = with_timeout(hub, REPLY_TIMEOUT, channel.prove_host(&[])).await?;
        let hub_key = proven.credential().key().fingerprint();
        if hub_key != pin {
            channel.close(Close::Failed).await;
            return Err(Error::FalseHub(hub.clone(), hub_key));
        }

        let signed = proven
            .trust()
            .respond(identity)
            .map_err(|unsigned| Error::Sign(unsigned.error))?;
        match with_timeout(hub, REPLY_TIMEOUT, channel.offer(signed)).await? {
            Answer::Accepted => Ok(Self {
                hub: hub.clone(),
                channel,
            }),
            Answer::Refused(_) => {
                channel.close(Close::Failed).await;
                Err(Error::UnknownIdentity)
            }
        }
    }

    /// Spends a token, and returns the host's id.
    ///
    /// If the reply is lost, calling this again with the same `identity` succeeds.
    pub async fn join(
        hub: &Host,
        token: &Token,
        identity: &dyn Signer,
        offer: &Offer<'_>,
    ) -> Result<HostId, Error> {
        let token_identity = Identity::new(token.key()?);
        let mut link = match Self::open(hub, token.hub(), &token_identity).await {
            Ok(link) => link,
            Err(Error::UnknownIdentity) => return Err(Error::UnknownToken),
            Err(error) => return Err(error),
        };

        let binding = link.binding()?;
        let request = Request::Join {
            identity: Proof::new(identity, Role::Identity, &binding)?,
            publication: offer.prove(&binding)?,
        };
        let Reply::Stored { id, .. } = link.ask(&request).await? else {
            return Err(link.unexpected_reply());
        };

        link.close().await;
        Ok(id)
    }

    /// Replaces this host's address and keys, and returns the revision that has them.
    pub async fn publish(&mut self, offer: &Offer<'_>) -> Result<i64, Error> {
        let request = Request::Publish(offer.prove(&self.binding()?)?);
        match self.ask(&request).await? {
            Reply::Stored { revision, .. } => Ok(revision),
            _ => Err(self.unexpected_reply()),
        }
    }

    /// Returns the changes after `cursor` as soon as there are any, or an empty page after `wait`.
    ///
    /// The longest wait that the protocol can express is about 65 seconds.
    pub async fn sync(&mut self, cursor: Cursor, wait: Duration) -> Result<Page, Error> {
        let wait = wait.as_millis().try_into().unwrap_or(u16::MAX);
        match self.ask(&Request::Sync { cursor, wait }).await? {
            Reply::Page(page) => Ok(page),
            _ => Err(self.unexpected_reply()),
        }
    }

    /// Asks how many live hosts have yet to acknowledge `revision`.
    pub async fn pending(&mut self, revision: i64) -> Result<i64, Error> {
        match self.ask(&Request::Pending { revision }).await? {
            Reply::Pending { hosts } => Ok(hosts),
            _ => Err(self.unexpected_reply()),
        }
    }

    /// Sends any request, and returns the reply. A refusal comes back as [`Error::Refused`].
    pub async fn ask(&mut self, request: &Request) -> Result<Reply, Error> {
        let request_body = serde_json::to_vec(request).map_err(Error::internal)?;

        let exchange = async {
            self.channel.write_frame(&request_body).await?;
            self.channel.read_frame(Reply::MAX_BODY).await
        };
        let reply_body = with_timeout(&self.hub, reply_timeout(request), exchange).await?;

        match serde_json::from_slice(&reply_body).map_err(Error::unreachable(&self.hub))? {
            Reply::Refused { why: refusal } => Err(refusal.into()),
            reply => Ok(reply),
        }
    }

    /// The value that is unique to this connection, which each [`Proof`] on it signs.
    pub fn binding(&self) -> Result<Binding, Error> {
        self.channel
            .binding()
            .map_err(Error::unreachable(&self.hub))
    }

    /// The hub's address.
    pub fn hub(&self) -> &Host {
        &self.hub
    }

    /// Closes the connection. The hub expects this host back, so peers' rotations still wait for it.
    pub async fn close(self) {
        self.channel.close(Close::Done).await;
    }

    /// Closes the connection, and tells the hub that this host is stopping.
    pub async fn leave(self) {
        self.channel.close(Close::Shutdown).await;
    }

    fn unexpected_reply(&self) -> Error {
        Error::unreachable(&self.hub)(UnexpectedReply)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("its reply does not fit the request")]
struct UnexpectedReply;

/// How long the hub may take to answer `request` before it counts as gone.
fn reply_timeout(request: &Request) -> Duration {
    match *request {
        Request::Sync { wait, .. } if wait > 0 => {
            Duration::from_millis(wait.into()) + HEARTBEAT_SLACK
        }
        _ => REPLY_TIMEOUT,
    }
}

/// Runs `step` for at most `limit`, and blames `hub` if it fails.
async fn with_timeout<T>(
    hub: &Host,
    limit: Duration,
    step: impl Future<Output = Result<T, transport::Error>>,
) -> Result<T, Error> {
    timeout(limit, step)
        .await
        .unwrap_or(Err(transport::Error::TimedOut))
        .map_err(Error::unreachable(hub))
}

const REPLY_TIMEOUT: Duration = Duration::from_secs(15);
/// How late the reply to a waiting `Sync` may be. It is short, so that a dead hub is soon noticed.
const HEARTBEAT_SLACK: Duration = Duration::from_secs(3);
