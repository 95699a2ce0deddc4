//! Signers and authorisers that make the handshake wait. No runtime is involved.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use challenge::client::{self, Answer, Ready};
use challenge::server::{self, Attempt, Challenged, Refusal};
use challenge::{AsyncIdentity, AsyncSigner, Binding, HandshakeError, MAX_ATTEMPTS, Message};
use challenge::{Presence, PublicKey, SignError, SignFuture, Signature, VerifyError};
use testkit::Key;

use crate::identity;

const HERE: Binding = Binding([1; 32]);

/// Returns `Pending` once.
async fn round_trip() {
    let mut has_waited = false;
    poll_fn(|context| {
        if has_waited {
            return Poll::Ready(());
        }
        has_waited = true;
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// Runs `future`, and asserts that it returned `Pending` exactly `waits` times.
#[track_caller]
fn run<T>(waits: usize, future: impl Future<Output = T> + Send) -> T {
    let mut future = pin!(future);
    let mut context = Context::from_waker(Waker::noop());

    for _ in 0..waits {
        assert!(future.as_mut().poll(&mut context).is_pending());
    }
    match future.poll(&mut context) {
        Poll::Ready(value) => value,
        Poll::Pending => panic!("still pending after {waits} waits"),
    }
}

/// Claims to hold `public`, and signs with `secret`. Without one, it fails.
struct KeyService {
    public: PublicKey,
    secret: Option<Key>,
}

impl AsyncSigner for KeyService {
    fn verifying_key(&self) -> &PublicKey {
        &self.public
    }

    fn sign_async<'a>(&'a self, message: &'a [u8]) -> SignFuture<'a> {
        Box::pin(async move {
            round_trip().await;
            let secret = self.secret.as_ref().ok_or(SignError::other("offline"))?;
            Ok(Signature::from_bytes(&secret.sign(message)).unwrap())
        })
    }
}

fn remote(claimed: u32, secret: Option<u32>) -> AsyncIdentity {
    AsyncIdentity::new(KeyService {
        public: Key::new(claimed).to_string().parse().unwrap(),
        secret: secret.map(Key::new),
    })
}

fn start() -> (Challenged, Ready) {
    let host_keys = [remote(1, Some(1))];
    let (opened, open) = client::open(HERE, &[]);
    let (challenged, proof) = run(1, server::challenge_async(HERE, &host_keys, open)).unwrap();

    let proven = opened.receive(proof).unwrap();
    assert_eq!(proven.credential(), host_keys[0].credential());
    (challenged, proven.trust())
}

/// Checks `response` against a database that lists key 2 as Ann's.
async fn look_up(challenged: Challenged, response: Message) -> Attempt<&'static str, &'static str> {
    let attempt = challenged.receive_async(response, async |presented| {
        round_trip().await;
        if presented.as_bytes() == Key::new(2).blob() {
            Ok(("ann", Presence::TOUCH))
        } else {
            Err("not listed")
        }
    });
    attempt.await.unwrap()
}

#[test]
fn both_signers_and_the_authoriser_can_wait() {
    let (challenged, ready) = start();
    let user = remote(2, Some(2));

    let (responded, response) = run(1, ready.respond_async(&user)).unwrap();
    let attempt = run(1, look_up(challenged, response));

    assert!(matches!(attempt, Attempt::Accepted { grant: "ann", .. }));
    assert_eq!(attempt.credential(), user.credential());
    assert!(matches!(
        responded.receive(attempt.reply()),
        Ok(Answer::Accepted)
    ));
}

#[test]
fn the_authoriser_is_not_asked_about_a_key_that_is_not_proven() {
    let (challenged, ready) = start();
    let (_, response) = run(1, ready.respond_async(&remote(2, Some(3)))).unwrap();

    let Attempt::Refused { refusal, .. } = run(0, look_up(challenged, response)) else {
        panic!("another key's signature was accepted");
    };
    assert_eq!(refusal, Refusal::Signature(VerifyError::Mismatch));
}

#[test]
fn attempts_still_run_out() {
    let (mut challenged, ready) = start();
    let (_, response) = run(1, ready.respond_async(&remote(3, Some(3)))).unwrap();

    for number in 1..=MAX_ATTEMPTS {
        let attempt = run(1, look_up(challenged, response.clone()));
        let Attempt::Refused { refusal, next, .. } = attempt else {
            panic!("an unlisted key was accepted");
        };

        assert_eq!(refusal, Refusal::Denied("not listed"));
        assert_eq!(next.is_none(), number == MAX_ATTEMPTS);
        let Some(next) = next else { return };
        challenged = next;
    }
}

#[test]
fn a_client_whose_service_fails_can_go_on_with_a_local_key() {
    let (challenged, ready) = start();
    let unsigned = run(1, ready.respond_async(&remote(3, None))).unwrap_err();
    assert_eq!(unsigned.error.to_string(), "offline");

    let local = AsyncIdentity::from(identity(Key::new(2)));
    let (_, response) = run(0, unsigned.ready.respond_async(&local)).unwrap();
    assert_eq!(
        run(1, look_up(challenged, response)).reply(),
        Message::Success
    );
}

#[test]
fn a_server_whose_service_fails_ends_the_handshake() {
    let (_, open) = client::open(HERE, &[]);
    let result = run(1, server::challenge_async(HERE, &[remote(1, None)], open));

    assert!(matches!(result, Err(HandshakeError::Sign(_))));
}
