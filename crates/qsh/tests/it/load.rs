//! Crowds of clients, slow clients, and a network that loses packets.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use keymat::private::Question;
use qsh::session::Exit;
use qsh::transport::{self, Close, DialError, Error, Limits};
use testkit::data;
use tokio::task::JoinSet;

use crate::{World, run};

/// Each connection has a socket of its own, and each command three pipes.
fn allow_many_files() {
    let mut limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    limit.current = Some(limit.maximum.unwrap_or(8192).min(8192));
    rustix::process::setrlimit(rustix::process::Resource::Nofile, limit).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn two_hundred_logins_at_once_all_succeed() {
    allow_many_files();
    // On a busy machine, the last in the queue would otherwise run out of time.
    let mut limits = Limits::default();
    limits.deadline = Duration::from_secs(600);
    let world = World::start(limits);

    let mut logins = JoinSet::new();
    for n in 0..200 {
        let config = world.config(world.address);
        logins.spawn(async move {
            assert_eq!(
                run(config, &format!("exit {n}")).await.unwrap(),
                Exit::Status(n)
            )
        });
    }
    assert_eq!(logins.join_all().await.len(), 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn five_hundred_silent_connections_lock_nobody_out() {
    allow_many_files();
    // On a busy machine, the first would otherwise time out before the last has dialled.
    let mut limits = Limits::default();
    limits.deadline = Duration::from_secs(600);
    let world = World::start(limits);

    let mut silent = Vec::new();
    for _ in 0..500 {
        silent.push(world.dial().await);
    }
    let garbage = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    for byte in 0..=255 {
        // The system may drop some, as it may any datagram.
        let _ = garbage.send_to(&[byte; 1200], world.address);
    }

    assert_eq!(
        run(world.config(world.address), "true").await.unwrap(),
        Exit::Status(0)
    );

    // The cap of 256 for one address made room by dropping the oldest. QUIC may lose the reason.
    for channel in &silent[..244] {
        let reason = channel.closed().await;
        assert!(
            matches!(reason, Error::Closed(Close::Busy) | Error::Reset),
            "{reason}"
        );
    }
    assert!(world.log().matches("too many logins in progress").count() >= 244);
    assert!(
        tokio::time::timeout(Duration::from_millis(50), silent[499].closed())
            .await
            .is_err()
    );
}

/// A path to `server` that carries nothing while `cut` is set.
async fn unreliable_path(server: SocketAddr, cut: Arc<AtomicBool>) -> SocketAddr {
    let socket = tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    tokio::spawn(async move {
        let mut client = server;
        let mut datagram = [0; 8192];
        while let Ok((length, from)) = socket.recv_from(&mut datagram).await {
            if from != server {
                client = from;
            }
            if !cut.load(Ordering::SeqCst) {
                let to = if from == server { client } else { server };
                // The path is allowed to lose datagrams.
                let _ = socket.send_to(&datagram[..length], to).await;
            }
        }
    });
    address
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_is_evicted_without_a_word_dials_again() {
    let mut limits = Limits::default();
    limits.pending = 1;
    let world = World::start(limits);
    world
        .home
        .copy(".ssh/id_ed25519", data("keys/ed25519.aes256-ctr-locked"));
    world
        .home
        .copy(".ssh/authorized_keys", data("keys/ed25519.pub"));

    let cut = Arc::new(AtomicBool::new(false));
    let mut config = world.config(unreliable_path(world.address, cut.clone()).await);
    let server = world.address;
    let runtime = tokio::runtime::Handle::current();
    config.prompt = Arc::new(move |_: Question<'_>| {
        cut.store(true, Ordering::SeqCst);
        runtime
            .block_on(transport::dial(&[server], qsh::PROTOCOL))
            .unwrap();
        // Until the server has forgotten the evicted connection.
        std::thread::sleep(Duration::from_secs(2));
        cut.store(false, Ordering::SeqCst);
        Ok(testkit::PASSPHRASE.into())
    });

    assert_eq!(run(config, "true").await.unwrap(), Exit::Status(0));
    testkit::assert_has(world.log(), "too many logins in progress");
}

#[tokio::test]
async fn a_slow_typist_gets_in_and_types_once() {
    let mut limits = Limits::default();
    limits.deadline = Duration::from_secs(1);
    // The first answer comes while the server lingers, the second after it has closed.
    for delay in [1300, 2500] {
        let world = World::start(limits);
        world
            .home
            .copy(".ssh/id_ed25519", data("keys/ed25519.aes256-ctr-locked"));
        world
            .home
            .copy(".ssh/authorized_keys", data("keys/ed25519.pub"));

        let asked = Arc::new(AtomicUsize::new(0));
        let count = asked.clone();
        let mut config = world.config(world.address);
        config.prompt = Arc::new(move |_: Question<'_>| {
            count.fetch_add(1, Ordering::SeqCst);
            std::thread::sleep(Duration::from_millis(delay));
            Ok(testkit::PASSPHRASE.into())
        });

        assert_eq!(run(config, "true").await.unwrap(), Exit::Status(0));
        assert_eq!(asked.load(Ordering::SeqCst), 1);
        testkit::assert_has(world.log(), "timed out");
    }
}

#[tokio::test]
async fn every_address_is_tried_and_silence_is_reported() {
    let world = World::start(Limits::default());
    let mute = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let silent = mute.local_addr().unwrap();
    let channel = transport::dial(&[silent, world.address], qsh::PROTOCOL)
        .await
        .unwrap();
    assert_eq!(channel.peer(), world.address);
    assert!(matches!(
        transport::dial(&[silent], qsh::PROTOCOL).await,
        Err(DialError::NoAnswer)
    ));
}
