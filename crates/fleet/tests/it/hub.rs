//! The hub's rules, tested over real connections. The same suite runs on SQLite and on PostgreSQL.

use std::time::Duration;

use challenge::{Binding, Identity};
use fleet::hub::{Database, Event, Hub, Store};
use fleet::protocol::{Link, Offer, Refusal, Request};
use fleet::{Cursor, Error, HostId, Record, Token, Trust};
use keymat::{PrivateKey, Signer};
use knownhosts::Host;
use testkit::{Home, Postgres, assert_has};
use tokio::runtime::Runtime;

use crate::key;

const HOUR: Duration = Duration::from_secs(3600);

enum Backend {
    Sqlite(Home),
    Postgres(Postgres),
}

impl Backend {
    fn database(&self) -> Database {
        match self {
            Self::Sqlite(home) => Database::sqlite(home.path()),
            Self::Postgres(server) => server.url().parse().unwrap(),
        }
    }

    fn execute(&self, sql: &str) {
        match self {
            Self::Sqlite(home) => {
                let connection = rusqlite::Connection::open(home.join("hub.db")).unwrap();
                connection.busy_timeout(HOUR).unwrap();
                connection.execute_batch(sql).unwrap();
            }
            Self::Postgres(server) => {
                let url = server.url();
                server.sh(&format!("psql -v ON_ERROR_STOP=1 -c \"{sql}\" {url}"));
            }
        }
    }
}

/// What a host has read of the feed.
#[derive(Debug, PartialEq)]
struct Feed {
    records: Vec<Record>,
    cursor: Cursor,
    reset: bool,
}

/// A running hub, with direct access to its database.
struct Fleet {
    runtime: Runtime,
    store: Store,
    hub: Host,
    backend: Backend,
}

fn offer<'a>(
    address: Option<&str>,
    host_to_host: &'a dyn Signer,
    ingress: &'a dyn Signer,
) -> Offer<'a> {
    Offer {
        address: address.map(|text| text.parse().unwrap()),
        host_to_host: vec![host_to_host],
        ingress: vec![ingress],
    }
}

#[track_caller]
fn refusal<T: std::fmt::Debug>(outcome: Result<T, Error>) -> Refusal {
    match outcome {
        Err(Error::Refused(refusal)) => refusal,
        other => panic!("{other:?}"),
    }
}

impl Fleet {
    fn start(backend: Backend) -> Self {
        let runtime = Runtime::new().unwrap();
        let database = backend.database();

        let hub = runtime
            .block_on(Hub::bind(&database, "127.0.0.1:0".parse().unwrap(), |_| {}))
            .unwrap();
        let address = hub.address().to_string().parse().unwrap();
        runtime.spawn(hub.run(std::future::pending()));

        Self {
            runtime,
            store: Store::open(&database).unwrap(),
            hub: address,
            backend,
        }
    }

    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(future)
    }

    fn token(&mut self) -> Token {
        self.store
            .invite(HostId::random(), Trust::Trusted, HOUR)
            .unwrap()
    }

    /// Host `number` has that key as its identity, and the next two as its own.
    fn join_with(&self, token: &Token, number: u8, address: Option<&str>) -> Result<HostId, Error> {
        self.runtime.block_on(Link::join(
            &self.hub,
            token,
            &key(number),
            &offer(address, &key(number + 1), &key(number + 2)),
        ))
    }

    fn join(&mut self, number: u8) -> HostId {
        let token = self.token();
        self.join_with(&token, number, Some(&format!("host-{number}")))
            .unwrap()
    }

    fn link(&self, number: u8) -> Result<Link, Error> {
        self.runtime.block_on(Link::open(
            &self.hub,
            self.store.key().fingerprint(),
            &Identity::new(key(number)),
        ))
    }

    fn publish(&self, number: u8, offer: &Offer<'_>) -> Result<i64, Error> {
        self.runtime.block_on(self.link(number)?.publish(offer))
    }

    /// What host `number` reads from `cursor` until the feed has reached `revision`.
    fn read(&self, number: u8, cursor: Cursor, revision: i64) -> Feed {
        let mut link = self.link(number).unwrap();
        let mut feed = Feed {
            records: Vec::new(),
            cursor,
            reset: false,
        };

        while feed.cursor.revision != revision || feed.records.is_empty() {
            let page = self.runtime.block_on(link.sync(feed.cursor, HOUR)).unwrap();
            feed.records.extend(page.records);
            feed.cursor = page.cursor;
            feed.reset |= page.reset;
        }
        feed
    }
}

fn a_token_works_once(mut fleet: Fleet) {
    let id = HostId::random();
    let spare = fleet.store.invite(id, Trust::Untrusted, HOUR).unwrap();
    let token = fleet.store.invite(id, Trust::Untrusted, HOUR).unwrap();
    assert_eq!(fleet.join_with(&token, 10, None).unwrap(), id);
    assert_eq!(fleet.join_with(&token, 10, None).unwrap(), id);
    assert_eq!(refusal(fleet.join_with(&token, 20, None)), Refusal::Spent);
    assert_eq!(refusal(fleet.join_with(&spare, 10, None)), Refusal::Spent);

    let expired = fleet
        .store
        .invite(HostId::random(), Trust::Trusted, Duration::ZERO)
        .unwrap();
    assert_eq!(
        refusal(fleet.join_with(&expired, 20, None)),
        Refusal::Expired
    );

    let mut forged = fleet.token().expose().to_string();
    forged.replace_range(11..19, "AAAAAAAA");
    assert!(matches!(
        fleet.join_with(&forged.parse().unwrap(), 20, None),
        Err(Error::UnknownToken)
    ));
    assert!(matches!(fleet.link(20), Err(Error::UnknownIdentity)));
    // A published key is not the host's identity.
    assert!(matches!(fleet.link(11), Err(Error::UnknownIdentity)));

    // Publishing does not make an untrusted host trusted.
    fleet.publish(10, &offer(None, &key(13), &key(12))).unwrap();
    assert!(fleet.store.list().unwrap()[0].record.admitted().is_empty());

    // Nor does joining again.
    let again = fleet.store.invite(id, None, HOUR).unwrap();
    fleet.join_with(&again, 30, None).unwrap();
    let listed = fleet.store.list().unwrap();
    assert_eq!(listed.len(), 1);
    assert_eq!(listed[0].record.admitted().len(), 0);
    assert_eq!(listed[0].record.pinned().len(), 1);
}

fn racing_joins_spend_a_token_once(mut fleet: Fleet) {
    let token = fleet.token();

    // The threads cannot share the whole fleet, because its store is not `Sync`.
    let Fleet { runtime, hub, .. } = &fleet;
    let join = |n: u8| {
        let [identity, host_to_host, ingress] = [n, n + 1, n + 2].map(key);
        let offer = offer(None, &host_to_host, &ingress);
        runtime
            .block_on(Link::join(hub, &token, &identity, &offer))
            .is_ok()
    };

    let joined = std::thread::scope(|scope| {
        let threads = [10, 20, 30, 40, 50, 60].map(|n| scope.spawn(move || join(n)));
        threads.map(|thread| thread.join().unwrap())
    });
    assert_eq!(joined.iter().filter(|&&joined| joined).count(), 1);
}

fn a_false_hub_is_refused(fleet: Fleet) {
    let token = Fleet::start(Backend::Sqlite(Home::new())).token();
    assert!(matches!(
        fleet.join_with(&token, 10, None),
        Err(Error::FalseHub(..))
    ));
}

fn a_host_changes_only_what_is_its_own(mut fleet: Fleet) {
    fleet.join(10);
    let id = fleet.join(20);
    let before = fleet.store.list().unwrap();
    let own = key(21);
    let ingress = key(22);

    // It cannot publish another host's address or key.
    assert_eq!(
        refusal(fleet.publish(20, &offer(Some("HOST-10:22"), &own, &ingress))),
        Refusal::AddressTaken
    );
    assert_eq!(
        refusal(fleet.publish(20, &offer(None, &key(11), &ingress))),
        Refusal::KeyTaken
    );

    // It must prove one or two keys for each purpose, on this connection.
    for count in [0, 3] {
        let uneven = Offer {
            ingress: vec![&ingress; count],
            ..offer(None, &own, &ingress)
        };
        assert_eq!(refusal(fleet.publish(20, &uneven)), Refusal::Unproven);
    }
    assert_eq!(
        refusal(fleet.publish(20, &offer(None, &Pretender(key(99), key(21)), &ingress))),
        Refusal::Unproven
    );
    let ask = |request: Request| fleet.block_on(fleet.link(20)?.ask(&request));
    let replayed = offer(None, &own, &ingress)
        .prove(&Binding([0; 32]))
        .unwrap();
    assert_eq!(refusal(ask(Request::Publish(replayed))), Refusal::Unproven);

    // It cannot revoke a host with a signature of its own.
    let publication = offer(None, &own, &own).prove(&Binding([0; 32])).unwrap();
    let json = serde_json::to_value(publication).unwrap();
    let seal = serde_json::from_value(json["ingress"][0]["signature"].clone()).unwrap();
    assert_eq!(
        refusal(ask(Request::Remind { id, seal })),
        Refusal::Unproven
    );

    // The same holds for a machine that joins, and for its identity.
    let token = fleet.token();
    assert_eq!(
        refusal(fleet.join_with(&token, 30, Some("host-10"))),
        Refusal::AddressTaken
    );
    let join = |identity: &dyn Signer| {
        fleet.block_on(Link::join(
            &fleet.hub,
            &token,
            identity,
            &offer(None, &key(31), &key(32)),
        ))
    };
    assert_eq!(
        refusal(join(&Pretender(key(99), key(30)))),
        Refusal::Unproven
    );
    assert_eq!(
        [10, 11].map(|n| refusal(join(&key(n)))),
        [Refusal::KeyTaken; 2]
    );
    assert_eq!(fleet.store.list().unwrap(), before);

    // An address is free once its host has left it, and a refused join has spent nothing.
    fleet
        .publish(10, &offer(Some("elsewhere"), &key(11), &key(12)))
        .unwrap();
    fleet.join_with(&token, 30, Some("host-10")).unwrap();
}

/// Presents the first key, and signs with the second.
struct Pretender(PrivateKey, PrivateKey);

impl Signer for Pretender {
    fn public_key(&self) -> &keymat::PublicKey {
        self.0.public_key()
    }

    fn sign(&self, message: &[u8]) -> Result<keymat::Signature, keymat::SignError> {
        self.1.sign(message)
    }
}

fn revocation_is_for_good(mut fleet: Fleet) {
    let gone = fleet.join(10);
    fleet.join(20);
    let unspent = fleet.store.invite(gone, Trust::Trusted, HOUR).unwrap();
    let mut open = fleet.link(10).unwrap();
    let cursor = fleet.read(20, Cursor::default(), 2).cursor;

    for _ in 0..2 {
        fleet.store.revoke(gone).unwrap();
    }
    let records = fleet.read(20, cursor, 3).records;
    assert_eq!(records[0].id, gone);
    assert!(records[0].revoked.is_some());
    assert_eq!(records[0].keys, Default::default());

    assert_eq!(
        refusal(fleet.block_on(open.sync(cursor, HOUR))),
        Refusal::Revoked
    );
    assert_eq!(
        refusal(fleet.publish(10, &offer(None, &key(11), &key(12)))),
        Refusal::Revoked
    );
    assert_eq!(
        refusal(fleet.join_with(&unspent, 30, None)),
        Refusal::Revoked
    );
    assert_eq!(
        refusal(fleet.store.invite(gone, Trust::Trusted, HOUR)),
        Refusal::Revoked
    );
    let token = fleet.token();
    assert_eq!(refusal(fleet.join_with(&token, 9, None)), Refusal::KeyTaken);
    assert!(matches!(
        fleet.store.revoke(HostId::random()),
        Err(Error::UnknownHost(_))
    ));

    let events: Vec<_> = fleet
        .store
        .log()
        .unwrap()
        .iter()
        .map(|entry| entry.event)
        .collect();
    assert_eq!(events, [Event::Join, Event::Join, Event::Revoke]);
}

fn a_replaced_machine_is_shut_out(mut fleet: Fleet) {
    let id = fleet.join(10);
    let mut writer = fleet.link(10).unwrap();
    let mut reader = fleet.link(10).unwrap();

    let token = fleet.store.invite(id, Trust::Trusted, HOUR).unwrap();
    fleet.join_with(&token, 20, Some("host-10")).unwrap();
    let cursor = fleet.read(20, Cursor::default(), 2).cursor;

    assert_eq!(
        refusal(fleet.block_on(writer.publish(&offer(None, &key(11), &key(12))))),
        Refusal::Replaced
    );
    assert_eq!(
        refusal(fleet.block_on(reader.sync(cursor, HOUR))),
        Refusal::Unavailable
    );
    assert_eq!(
        refusal(fleet.block_on(fleet.link(10).unwrap().sync(cursor, HOUR))),
        Refusal::Replaced
    );
}

fn only_running_hosts_hold_up_a_change(mut fleet: Fleet) {
    fleet.join(10);
    fleet.join(20);
    let cursor = fleet.read(20, Cursor::default(), 2).cursor;

    let [mut asker, mut peer] = [10, 20].map(|number| fleet.link(number).unwrap());
    let mut pending = |revision| fleet.block_on(asker.pending(revision)).unwrap();
    assert_eq!(pending(2), 1);

    fleet.block_on(peer.sync(cursor, Duration::ZERO)).unwrap();
    assert_eq!(pending(2), 0);
    assert_eq!(pending(3), 1);

    fleet.block_on(peer.leave());
    testkit::wait_for("the goodbye", || (pending(3) == 0).then_some(()));
}

fn a_long_feed_comes_in_pages_and_another_history_resets_it(mut fleet: Fleet) {
    fleet.join(10);
    for _ in 0..150 {
        let id = HostId::random();
        fleet.store.invite(id, Trust::Trusted, HOUR).unwrap();
        fleet.store.revoke(id).unwrap();
    }

    let feed = fleet.read(10, Cursor::default(), 151);
    assert_eq!(feed.records.len(), 151);
    assert!(!feed.reset);

    let wrong_tag = Cursor {
        tag: !feed.cursor.tag,
        ..feed.cursor
    };
    let wrong_revision = Cursor {
        revision: 999,
        ..feed.cursor
    };
    let expected = Feed {
        reset: true,
        ..feed
    };
    for cursor in [wrong_tag, wrong_revision] {
        assert_eq!(fleet.read(10, cursor, 151), expected);
    }
}

fn a_restore_under_a_running_hub_is_noticed(mut fleet: Fleet) {
    let kept = fleet.join(10);
    let lost = fleet.join(20);
    let mut link = fleet.link(10).unwrap();
    let cursor = fleet.read(10, Cursor::default(), 2).cursor;

    // Undo the second join, and let another take its revision.
    fleet.backend.execute(&format!(
        "BEGIN; DELETE FROM fleet_log WHERE revision = 2; \
         DELETE FROM fleet_hosts WHERE id = '{lost}'; COMMIT"
    ));
    let other = fleet.join(30);
    testkit::wait_for("the hub to notice", || {
        fleet.block_on(link.sync(cursor, Duration::ZERO)).err()
    });

    let feed = fleet.read(10, cursor, 2);
    let ids: Vec<_> = feed.records.iter().map(|record| record.id).collect();
    assert_eq!(ids, [kept, other]);
    assert!(feed.reset);
}

fn a_newer_schema_is_refused(fleet: Fleet) {
    fleet.backend.execute("UPDATE fleet_meta SET version = 2");
    assert_has(
        Store::create(&fleet.backend.database()).unwrap_err(),
        "format version 2",
    );
}

/// Declares each test twice, once for each database.
macro_rules! suite {
    ($($test:ident),+) => {
        mod sqlite {$(
            #[test]
            fn $test() {
                super::$test(super::Fleet::start(super::Backend::Sqlite(testkit::Home::new())));
            }
        )+}

        mod postgres {$(
            #[test]
            #[ignore = "needs PostgreSQL and OpenSSL"]
            fn $test() {
                super::$test(super::Fleet::start(super::Backend::Postgres(testkit::Postgres::start())));
            }
        )+}
    };
}

suite!(
    a_token_works_once,
    racing_joins_spend_a_token_once,
    a_false_hub_is_refused,
    a_host_changes_only_what_is_its_own,
    revocation_is_for_good,
    a_replaced_machine_is_shut_out,
    only_running_hosts_hold_up_a_change,
    a_long_feed_comes_in_pages_and_another_history_resets_it,
    a_restore_under_a_running_hub_is_noticed,
    a_newer_schema_is_refused
);

#[test]
#[ignore = "needs PostgreSQL and OpenSSL"]
fn tls_verifies_the_database_when_asked_to() {
    let server = Postgres::start();
    let open = |query: &str| Store::create(&format!("{}?{query}", server.url()).parse().unwrap());
    let [ca, other] =
        ["ca.pem", "other.pem"].map(|name| format!("sslrootcert={}", server.home.name(name)));

    open("sslmode=require").unwrap();
    open(&format!("sslmode=verify-full&{ca}")).unwrap();
    for query in [
        format!("sslmode=verify-full&{other}"),
        other,
        "sslmode=verify-full".into(),
    ] {
        assert_has(open(&query).unwrap_err(), "certificate");
    }

    server.sh("echo ssl=off >>data/postgresql.conf");
    server.control("restart");
    open("").unwrap();
    assert_has(open(&format!("{ca}&sslmode=prefer")).unwrap_err(), "TLS");
}

#[test]
#[ignore = "needs PostgreSQL and OpenSSL"]
fn a_hub_without_its_database_vouches_for_nothing() {
    let mut fleet = Fleet::start(Backend::Postgres(Postgres::start()));
    fleet.join(10);
    let mut link = fleet.link(10).unwrap();
    let Backend::Postgres(server) = &fleet.backend else {
        unreachable!()
    };
    let cursor = fleet
        .block_on(link.sync(Cursor::default(), HOUR))
        .unwrap()
        .cursor;

    server.control("stop");
    assert_eq!(
        refusal(fleet.block_on(link.sync(cursor, HOUR))),
        Refusal::Unavailable
    );

    // The hub cannot tell a host from a stranger, so a stranger gets the same answer.
    assert_eq!(
        refusal(fleet.block_on(fleet.link(99).unwrap().pending(1))),
        Refusal::Unavailable
    );
}
