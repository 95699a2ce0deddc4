//! Peers that relay, replay, stall or break the protocol.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use challenge::client::Answer;
use challenge::{Challenge, Code, Message, Response, sign_client};
use qsh::session;
use qsh::transport::{self, Channel, Close, Error, Limits, Protocol};
use rustls::crypto::aws_lc_rs::{default_provider, kx_group, sign};
use testkit::assert_has;

use crate::{World, hello, identity, run};

const REFUSED: Message = Message::Failure(Code::AuthFailed);

/// A QUIC server that is not ours, as an attacker would run.
fn impostor(group: &'static dyn rustls::crypto::SupportedKxGroup) -> (quinn::Endpoint, SocketAddr) {
    let pair = aws_lc_rs::signature::Ed25519KeyPair::generate()
        .unwrap()
        .to_pkcs8v1()
        .unwrap();
    let key = sign::any_eddsa_type(&pair.as_ref().into()).unwrap();
    let raw = rustls::sign::CertifiedKey::new(
        vec![key.public_key().unwrap().to_vec().into()],
        key.clone(),
    );

    let provider = rustls::crypto::CryptoProvider {
        kx_groups: vec![group],
        ..default_provider()
    };
    let mut tls = rustls::ServerConfig::builder_with_provider(Arc::new(provider))
        .with_protocol_versions(&[&rustls::version::TLS13])
        .unwrap()
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(
            rustls::server::AlwaysResolvesServerRawPublicKeys::new(Arc::new(raw)),
        ));
    tls.alpn_protocols = vec![qsh::PROTOCOL.0.into()];
    let tls = quinn::crypto::rustls::QuicServerConfig::try_from(tls).unwrap();

    let endpoint = quinn::Endpoint::server(
        quinn::ServerConfig::with_crypto(Arc::new(tls)),
        ([127, 0, 0, 1], 0).into(),
    )
    .unwrap();
    let address = endpoint.local_addr().unwrap();
    (endpoint, address)
}

/// Passes the client's Open to the real server, and its Challenge back through `alter`.
/// Gives the client's error, and whatever else the client sent.
async fn relay(world: &World, alter: fn(Challenge, [u8; 32]) -> Challenge) -> (String, Vec<u8>) {
    let (endpoint, address) = impostor(kx_group::X25519MLKEM768);
    let mut config = world.config(address);
    config.known_hosts = vec![world.home.join("learned")];
    config.accept_unknown_host = true;

    let middle = async {
        let victim = endpoint.accept().await.unwrap().await.unwrap();
        let (mut send, mut receive) = victim.accept_bi().await.unwrap();
        let open = receive
            .read_chunk(usize::MAX, true)
            .await
            .unwrap()
            .unwrap()
            .bytes;

        let mut server = world.dial().await;
        server.write_frame(&open[4..]).await.unwrap();
        let Ok(Message::Challenge(proof)) = server.receive().await else {
            panic!("no challenge")
        };

        let mut binding = [0; 32];
        victim
            .export_keying_material(&mut binding, b"EXPORTER-keymat-qsh-v1", b"")
            .unwrap();
        let altered = Message::Challenge(alter(proof, binding));
        send.write_all(&altered.to_frame().unwrap()).await.unwrap();

        match receive.read_chunk(usize::MAX, true).await {
            Ok(Some(chunk)) => Vec::from(chunk.bytes),
            // The client closed the stream or the connection without sending more.
            Ok(None) | Err(_) => Vec::new(),
        }
    };

    let (outcome, leaked) = tokio::join!(run(config, "true"), middle);
    assert!(
        !world.home.join("learned").exists(),
        "a key was saved before its signature verified"
    );
    (outcome.unwrap_err().to_string(), leaked)
}

async fn challenged(world: &World) -> (Channel, Challenge) {
    let mut channel = world.dial().await;
    channel
        .send(&challenge::client::open(channel.binding().unwrap(), &[]).1)
        .await
        .unwrap();
    let Ok(Message::Challenge(proof)) = channel.receive().await else {
        panic!("no challenge")
    };
    (channel, proof)
}

async fn answer(channel: &mut Channel, message: &Message) -> Message {
    channel.send(message).await.unwrap();
    channel.receive().await.unwrap()
}

fn response(challenge: challenge::Binding, proof: &Challenge) -> Message {
    let user = identity(2);
    let nonce = challenge::Nonce([9; 32]);
    let signature = sign_client(user.signer(), &challenge, &proof.nonce, &nonce).unwrap();
    Message::Response(Response {
        credential: user.credential().clone(),
        nonce,
        signature,
    })
}

#[tokio::test]
async fn the_client_refuses_a_relay_and_signs_nothing() {
    let world = World::start(Limits::default());
    let (error, leaked) = relay(&world, |proof, _| proof).await;
    assert_eq!(
        (error.contains("relayed or replayed"), leaked),
        (true, vec![]),
        "{error}"
    );

    let (error, leaked) = relay(&world, |proof, own| Challenge {
        challenge: challenge::Binding(own),
        ..proof
    })
    .await;
    assert_eq!(
        (error.contains("did not prove"), leaked),
        (true, vec![]),
        "{error}"
    );
}

#[tokio::test]
async fn the_server_refuses_a_response_made_for_another_connection() {
    let world = World::start(Limits::default());
    let (mut first, first_proof) = challenged(&world).await;
    let (mut second, second_proof) = challenged(&world).await;
    assert_ne!(first_proof.challenge, second_proof.challenge);

    let recorded = response(first_proof.challenge, &first_proof);
    assert_eq!(answer(&mut first, &recorded).await, Message::Success);
    assert_eq!(answer(&mut second, &recorded).await, REFUSED);

    // What a dishonest server could get its visitor to sign: our nonce, under its own binding.
    assert_eq!(
        answer(&mut second, &response(first_proof.challenge, &second_proof)).await,
        REFUSED
    );
    assert_has(world.log(), "the signature does not match");
}

#[tokio::test]
async fn the_server_s_own_proof_does_not_log_it_in() {
    let world = World::start(Limits::default());
    world
        .home
        .write(".ssh/authorized_keys", testkit::Key::new(1).to_string());
    let (mut channel, proof) = challenged(&world).await;

    let reflected = Message::Response(Response {
        credential: proof.credential,
        nonce: proof.nonce,
        signature: proof.signature,
    });
    assert_eq!(answer(&mut channel, &reflected).await, REFUSED);
}

#[tokio::test]
async fn nothing_runs_out_of_order() {
    let world = World::start(Limits::default());
    let early_hello = session::Message::Hello(hello("touch ran"))
        .to_body()
        .unwrap();
    let (_, proof) = challenged(&world).await;
    let always_wrong = [
        early_hello,
        body(Message::Success),
        body(Message::Challenge(proof.clone())),
        vec![0; 100_000],
        vec![],
    ];

    let early_response = body(response(proof.challenge, &proof));
    for frame in always_wrong.iter().chain([&early_response]) {
        assert_protocol_error(world.dial().await, frame).await;
    }

    let second_open = body(challenge::client::open(proof.challenge, &[]).1);
    for frame in always_wrong.iter().chain([&second_open]) {
        let (channel, _) = challenged(&world).await;
        assert_protocol_error(channel, frame).await;
    }

    assert!(!world.home.join("ran").exists() && !world.log().contains("accepted"));
}

fn body(message: Message) -> Vec<u8> {
    message.to_frame().unwrap().split_off(4)
}

async fn assert_protocol_error(mut channel: Channel, frame: &[u8]) {
    // An oversized frame is refused by its length, and the rest of it is never read.
    let _ = tokio::time::timeout(Duration::from_millis(100), channel.write_frame(frame)).await;

    assert_eq!(
        channel.receive().await.unwrap(),
        Message::Failure(Code::ProtocolError)
    );
    assert!(channel.receive().await.is_err());
}

#[tokio::test]
async fn a_seventh_key_gets_no_hearing() {
    let world = World::start(Limits::default());
    let (mut channel, proof) = challenged(&world).await;
    for _ in 0..6 {
        assert_eq!(
            answer(&mut channel, &response(challenge::Binding([0; 32]), &proof)).await,
            REFUSED
        );
    }

    // The server may have closed the connection already.
    let _ = channel.send(&response(proof.challenge, &proof)).await;
    assert!(channel.receive().await.is_err());
}

#[tokio::test]
async fn a_key_that_is_not_listed_gets_the_same_answer_and_may_try_another() {
    let world = World::start(Limits::default());
    let mut channel = world.dial().await;
    let ready = channel.prove_host(&[]).await.unwrap().trust();
    let Ok(Answer::Refused(Some(ready))) =
        channel.offer(ready.respond(&identity(3)).unwrap()).await
    else {
        panic!("not refused")
    };
    assert!(matches!(
        channel.offer(ready.respond(&identity(2)).unwrap()).await,
        Ok(Answer::Accepted)
    ));
}

#[tokio::test]
async fn a_stalled_login_is_told_that_it_timed_out() {
    let mut limits = Limits::default();
    assert_eq!(limits.deadline, Duration::from_secs(30));
    limits.deadline = Duration::from_secs(1);
    let (mut channel, _) = challenged(&World::start(limits)).await;
    assert_eq!(
        channel.receive().await.unwrap(),
        Message::Failure(Code::Timeout)
    );
    assert!(matches!(
        channel.closed().await,
        Error::Closed(Close::Timeout)
    ));
}

#[tokio::test]
async fn neither_a_classical_key_exchange_nor_another_protocol_connects() {
    let (endpoint, address) = impostor(kx_group::X25519);
    tokio::spawn(async move { endpoint.accept().await.unwrap().await });
    assert_has(
        transport::dial(&[address], qsh::PROTOCOL)
            .await
            .unwrap_err(),
        "handshake failed",
    );

    let world = World::start(Limits::default());
    assert_has(
        transport::dial(&[world.address], Protocol("keymat-qsh/2"))
            .await
            .unwrap_err(),
        "another version",
    );
}

#[tokio::test]
async fn a_client_sets_no_variable_of_its_choosing() {
    let world = World::start(Limits::default());
    let mut hello = hello(r#"[ "$CHOSEN/$GIT_PROTOCOL" = /plain ]"#);
    hello.environment = ["CHOSEN", "GIT_PROTOCOL"]
        .map(|name| (name.into(), "plain".into()))
        .into();
    assert_eq!(
        crate::run_with(world.config(world.address), hello)
            .await
            .unwrap(),
        session::Exit::Status(0)
    );
}
