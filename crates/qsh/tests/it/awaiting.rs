//! A listener whose host key and authoriser await other tasks.

use std::future::pending;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use challenge::client::Answer;
use challenge::{AsyncIdentity, AsyncSigner, Credential, Identity, Presence};
use challenge::{PublicKey, SignError, SignFuture, Signature, Signer};
use qsh::transport::{self, AsyncService, Channel, Close, Error, Event, Limits, Listener, Login};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;

use crate::identity;

/// A question to the test. Its asker stays pending until the test sends the answer.
type Question<T> = oneshot::Sender<T>;

async fn ask<T>(test: &UnboundedSender<Question<T>>) -> T {
    let (question, answer) = oneshot::channel();
    test.send(question).unwrap();
    answer.await.unwrap()
}

/// Signs with host key 1 once the test allows it.
struct KeyService {
    key: Identity,
    test: UnboundedSender<Question<()>>,
}

impl AsyncSigner for KeyService {
    fn verifying_key(&self) -> &PublicKey {
        self.key.credential().key()
    }

    fn sign_async<'a>(&'a self, message: &'a [u8]) -> SignFuture<'a> {
        Box::pin(async move {
            ask(&self.test).await;
            self.key.signer().sign(message)
        })
    }
}

/// Asks the test whose key it is, and sends that name to a client that logs in.
struct Database(UnboundedSender<Question<Option<&'static str>>>);

impl AsyncService for Database {
    type Grant = &'static str;
    type Denial = &'static str;

    async fn authorise(
        &self,
        _: &Credential,
        _: SocketAddr,
    ) -> Result<(&'static str, Presence), &'static str> {
        let name = ask(&self.0).await.ok_or("not listed")?;
        Ok((name, Presence::TOUCH))
    }

    async fn serve(self: Arc<Self>, mut login: Login<&'static str>) {
        login
            .channel
            .write_frame(login.grant.as_bytes())
            .await
            .unwrap();
        login.channel.closed().await;
    }

    fn log(&self, _: Event<'_>) {}
}

struct Server {
    address: SocketAddr,
    lookups: UnboundedReceiver<Question<Option<&'static str>>>,
}

impl Server {
    fn start(host_key: AsyncIdentity, limits: Limits) -> Self {
        let loopback = ([127, 0, 0, 1], 0).into();
        let listener =
            Listener::bind_with_async_keys(loopback, qsh::PROTOCOL, vec![host_key], limits)
                .unwrap();
        let address = listener.address();

        let (test, lookups) = unbounded_channel();
        tokio::spawn(listener.run_async(Arc::new(Database(test)), pending()));
        Self { address, lookups }
    }
}

fn remote_host_key() -> (AsyncIdentity, UnboundedReceiver<Question<()>>) {
    let (test, signings) = unbounded_channel();
    let key = identity(1);
    (AsyncIdentity::new(KeyService { key, test }), signings)
}

/// Logs in with key 2. Returns `None` if the key is refused.
async fn log_in(address: SocketAddr) -> Result<Option<Channel>, Error> {
    let mut channel = transport::dial(&[address], qsh::PROTOCOL).await.unwrap();
    let proven = channel.prove_host(&[]).await?;
    assert_eq!(proven.credential(), identity(1).credential());

    let signed = proven.trust().respond_async(&identity(2).into()).await;
    match channel.offer(signed.unwrap()).await? {
        Answer::Accepted => Ok(Some(channel)),
        Answer::Refused(_) => Ok(None),
    }
}

fn short_deadline() -> Limits {
    let mut limits = Limits::default();
    limits.deadline = Duration::from_secs(4);
    limits
}

#[tokio::test]
async fn a_login_waits_for_the_key_service_and_the_database() {
    let (host_key, mut signings) = remote_host_key();
    let mut server = Server::start(host_key, Limits::default());

    for name in [Some("ann"), None] {
        let client = tokio::spawn(log_in(server.address));
        signings.recv().await.unwrap().send(()).unwrap();
        server.lookups.recv().await.unwrap().send(name).unwrap();

        let channel = client.await.unwrap().unwrap();
        assert_eq!(channel.is_some(), name.is_some());
        if let Some(mut channel) = channel {
            assert_eq!(channel.read_frame(16).await.unwrap(), b"ann");
        }
    }
}

#[tokio::test]
async fn the_deadline_ends_a_wait_for_the_key_service() {
    let (host_key, mut signings) = remote_host_key();
    let server = Server::start(host_key, short_deadline());

    let result = log_in(server.address).await;

    assert!(
        matches!(result, Err(Error::Closed(Close::Timeout))),
        "{result:?}"
    );
    assert!(signings.try_recv().unwrap().is_closed());
}

#[tokio::test]
async fn the_deadline_ends_a_wait_for_the_database() {
    let mut server = Server::start(identity(1).into(), short_deadline());

    let result = log_in(server.address).await;

    assert!(
        matches!(result, Err(Error::Closed(Close::Timeout))),
        "{result:?}"
    );
    assert!(server.lookups.try_recv().unwrap().is_closed());
}

#[tokio::test]
async fn stalled_lookups_are_capped_and_hold_up_no_other_login() {
    // This is more than the threads that may block.
    let mut limits = Limits::default();
    limits.pending = 6;
    let mut server = Server::start(identity(1).into(), limits);

    let mut clients = Vec::new();
    let mut lookups = Vec::new();
    for _ in 0..=limits.pending {
        clients.push(tokio::spawn(log_in(server.address)));
        lookups.push(server.lookups.recv().await.unwrap());
    }

    let oldest = clients.remove(0).await.unwrap();
    assert!(
        matches!(oldest, Err(Error::Closed(Close::Busy))),
        "{oldest:?}"
    );
    assert!(lookups[0].is_closed());

    lookups.pop().unwrap().send(Some("ann")).unwrap();
    assert!(clients.pop().unwrap().await.unwrap().unwrap().is_some());
}

/// Blocks its thread until the test drops the sender.
struct StuckSigner(PublicKey, Mutex<mpsc::Receiver<()>>);

impl Signer for StuckSigner {
    fn public_key(&self) -> &PublicKey {
        &self.0
    }

    fn sign(&self, _: &[u8]) -> Result<Signature, SignError> {
        let result = self.1.lock().unwrap().recv_timeout(Duration::from_secs(60));
        Err(SignError::other(result.unwrap_err()))
    }
}

#[tokio::test]
async fn a_signer_that_blocks_does_not_stop_the_clock() {
    let (_release, released) = mpsc::channel();
    let signer = StuckSigner(identity(1).credential().key().clone(), released.into());
    let server = Server::start(AsyncIdentity::new(signer), short_deadline());

    let result = log_in(server.address).await;

    assert!(
        matches!(result, Err(Error::Closed(Close::Timeout))),
        "{result:?}"
    );
}
