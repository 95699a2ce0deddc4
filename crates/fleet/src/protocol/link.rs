use std::time::Duration;

use challenge::client::Answer;
use challenge::{Binding, Identity};
use keymat::{Fingerprint, Signer};
use knownhosts::Host;
use qsh::transport::{self, Channel, Close, Family};
use tokio::time::timeout;

use super::{Offer, PROTOCOL, Proof, Reply, Request};
use crate::{Cursor, Error, HostId, Page, Token};

/// A host's connection to a hub. After any error it is of no more use.
#[derive(Debug)]
pub struct Link {
    hub: Host,
    channel: Channel,
}

impl Link {
    /// Logs in as `identity`, once the hub has proved the key `pin`.
    pub async fn open(hub: &Host, pin: Fingerprint, identity: &Identity) -> Result<Self, Error> {
        let addresses = transport::resolve(hub, Family::Any)
            .await
            .map_err(Error::unreachable(hub))?;
        let mut channel = transport::dial(&addresses, PROTOCOL)
            .await
            .map_err(Error::unreachable(hub))?;
        let proven = within(hub, PATIENCE, channel.prove_host(&[])).await?;
        let found = proven.credential().key().fingerprint();
        if found != pin {
            channel.close(Close::Failed).await;
            return Err(Error::FalseHub(hub.clone(), found));
        }
        let signed = proven
            .trust()
            .respond(identity)
            .map_err(|unsigned| Error::other(unsigned.error))?;
        match within(hub, PATIENCE, channel.offer(signed)).await? {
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

    /// Spends a token, and gives the host's id. Trying again with the same `identity` succeeds.
    pub async fn join(
        hub: &Host,
        token: &Token,
        identity: &dyn Signer,
        offer: &Offer<'_>,
    ) -> Result<HostId, Error> {
        let mut link = match Self::open(hub, token.hub(), &Identity::new(token.key()?)).await {
            Err(Error::UnknownIdentity) => return Err(Error::UnknownToken),
            opened => opened?,
        };
        let binding = link.binding()?;
        let identity = Proof::new(identity, Proof::IDENTITY, &binding)?;
        let reply = link
            .ask(&Request::Join {
                identity,
                publication: offer.prove(&binding)?,
            })
            .await?;
        let Reply::Stored { id, .. } = reply else {
            return Err(link.unexpected());
        };
        link.close().await;
        Ok(id)
    }

    /// Replaces this host's address and keys, and gives the revision that has them.
    pub async fn publish(&mut self, offer: &Offer<'_>) -> Result<i64, Error> {
        let request = Request::Publish(offer.prove(&self.binding()?)?);
        match self.ask(&request).await? {
            Reply::Stored { revision, .. } => Ok(revision),
            _ => Err(self.unexpected()),
        }
    }

    /// The changes after `cursor`, as soon as there are any, or an empty page after `wait`.
    pub async fn sync(&mut self, cursor: Cursor, wait: Duration) -> Result<Page, Error> {
        let wait = wait.as_millis().try_into().unwrap_or(u16::MAX);
        match self.ask(&Request::Sync { cursor, wait }).await? {
            Reply::Page(page) => Ok(page),
            _ => Err(self.unexpected()),
        }
    }

    /// How many live hosts have yet to acknowledge `revision`.
    pub async fn pending(&mut self, revision: i64) -> Result<i64, Error> {
        match self.ask(&Request::Pending { revision }).await? {
            Reply::Pending { hosts } => Ok(hosts),
            _ => Err(self.unexpected()),
        }
    }

    /// Sends any request. A refusal comes back as an error.
    pub async fn ask(&mut self, request: &Request) -> Result<Reply, Error> {
        let limit = match *request {
            Request::Sync {
                wait: wait @ 1.., ..
            } => Duration::from_millis(wait.into()) + SLACK,
            _ => PATIENCE,
        };
        let (body, channel) = (
            serde_json::to_vec(request).map_err(Error::other)?,
            &mut self.channel,
        );
        let exchange = async {
            channel.write_frame(&body).await?;
            channel.read_frame(Reply::MAX_BODY).await
        };
        let body = within(&self.hub, limit, exchange).await?;
        match serde_json::from_slice(&body).map_err(Error::unreachable(&self.hub))? {
            Reply::Refused { why } => Err(why.into()),
            reply => Ok(reply),
        }
    }

    /// The value that proofs on this connection are made over.
    pub fn binding(&self) -> Result<Binding, Error> {
        self.channel
            .binding()
            .map_err(Error::unreachable(&self.hub))
    }

    /// Which hub this is.
    pub fn hub(&self) -> &Host {
        &self.hub
    }

    /// Closes the connection, to come back later. Rotations go on waiting for this host.
    pub async fn close(self) {
        self.channel.close(Close::Done).await;
    }

    /// Closes the connection, and tells the hub that this host is stopping.
    pub async fn leave(self) {
        self.channel.close(Close::Shutdown).await;
    }

    fn unexpected(&self) -> Error {
        Error::unreachable(&self.hub)("its reply does not fit the request")
    }
}

async fn within<T>(
    hub: &Host,
    limit: Duration,
    step: impl Future<Output = Result<T, transport::Error>>,
) -> Result<T, Error> {
    timeout(limit, step)
        .await
        .unwrap_or(Err(transport::Error::TimedOut))
        .map_err(Error::unreachable(hub))
}

const PATIENCE: Duration = Duration::from_secs(15);
/// How late a heartbeat may be before the hub counts as gone.
const SLACK: Duration = Duration::from_secs(3);
