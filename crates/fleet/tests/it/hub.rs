//! One suite, which both stores must pass.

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
                _ = server.sh(&format!(
                    "psql -v ON_ERROR_STOP=1 -c \"{sql}\" {}",
                    server.url()
                ))
            }
        }
    }
}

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
        Err(Error::Refused(why)) => why,
        other => panic!("{other:?}"),
    }
}

impl Fleet {
    fn start(backend: Backend) -> Self {
        let (runtime, database) = (Runtime::new().unwrap(), backend.database());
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
    fn read(&self, number: u8, mut cursor: Cursor, revision: i64) -> (Vec<Record>, Cursor, bool) {
        let (mut link, mut records, mut reset) = (self.link(number).unwrap(), Vec::new(), false);
        while cursor.revision != revision || records.is_empty() {
            let page = self.runtime.block_on(link.sync(cursor, HOUR)).unwrap();
            (cursor, reset) = (page.cursor, reset | page.reset);
            records.extend(page.records);
        }
        (records, cursor, reset)
    }
}

fn a_token_works_once(mut fleet: Fleet) {
    let id = HostId::random();
    let [spare, token] = [(); 2].map(|()| fleet.store.invite(id, Trust::Untrusted, HOUR).unwrap());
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
    assert_eq!(
        (
            listed.len(),
            listed[0].record.admitted().len(),
            listed[0].record.pinned().len()
        ),
        (1, 0, 1)
    );
}

fn racing_joins_spend_a_token_once(mut fleet: Fleet) {
    let token = fleet.token();
    let (runtime, hub) = (&fleet.runtime, &fleet.hub);
    let joined = std::thread::scope(|scope| {
        let join = |n: u8| {
            runtime
                .block_on(Link::join(
                    hub,
                    &token,
                    &key(n),
                    &offer(None, &key(n + 1), &key(n + 2)),
                ))
                .is_ok()
        };
        [10, 20, 30, 40, 50, 60]
            .map(|n| scope.spawn(move || join(n)))
            .map(|run| run.join().unwrap())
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
    let (_, id) = (fleet.join(10), fleet.join(20));
    let before = fleet.store.list().unwrap();
    let (own, ingress) = (key(21), key(22));
    assert_eq!(
        refusal(fleet.publish(20, &offer(Some("HOST-10:22"), &own, &ingress))),
        Refusal::AddressTaken
    );
    assert_eq!(
        refusal(fleet.publish(20, &offer(None, &key(11), &ingress))),
        Refusal::KeyTaken
    );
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
    let ask = |request: Request| fleet.runtime.block_on(fleet.link(20)?.ask(&request));
    let replayed = offer(None, &own, &ingress)
        .prove(&Binding([0; 32]))
        .unwrap();
    assert_eq!(refusal(ask(Request::Publish(replayed))), Refusal::Unproven);
    let seal =
        serde_json::from_value(
            serde_json::to_value(offer(None, &own, &own).prove(&Binding([0; 32])).unwrap())
                .unwrap()["ingress"][0]["signature"]
                .clone(),
        );
    assert_eq!(
        refusal(ask(Request::Remind {
            id,
            seal: seal.unwrap()
        })),
        Refusal::Unproven
    );

    let token = fleet.token();
    assert_eq!(
        refusal(fleet.join_with(&token, 30, Some("host-10"))),
        Refusal::AddressTaken
    );
    let join = |identity: &dyn Signer| {
        fleet.runtime.block_on(Link::join(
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
    let (gone, _) = (fleet.join(10), fleet.join(20));
    let (unspent, mut open) = (
        fleet.store.invite(gone, Trust::Trusted, HOUR).unwrap(),
        fleet.link(10).unwrap(),
    );
    let (_, cursor, _) = fleet.read(20, Cursor::default(), 2);
    for _ in 0..2 {
        fleet.store.revoke(gone).unwrap();
    }
    let (records, ..) = fleet.read(20, cursor, 3);
    assert!(
        records[0].id == gone
            && records[0].revoked.is_some()
            && records[0].keys == Default::default()
    );

    assert_eq!(
        refusal(fleet.runtime.block_on(open.sync(cursor, HOUR))),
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
    let ([mut writer, mut reader], token) = (
        [10, 10].map(|n| fleet.link(n).unwrap()),
        fleet.store.invite(id, Trust::Trusted, HOUR),
    );
    fleet
        .join_with(&token.unwrap(), 20, Some("host-10"))
        .unwrap();
    let (_, cursor, _) = fleet.read(20, Cursor::default(), 2);
    assert_eq!(
        refusal(
            fleet
                .runtime
                .block_on(writer.publish(&offer(None, &key(11), &key(12))))
        ),
        Refusal::Replaced
    );
    assert_eq!(
        refusal(fleet.runtime.block_on(reader.sync(cursor, HOUR))),
        Refusal::Unavailable
    );
    assert_eq!(
        refusal(
            fleet
                .runtime
                .block_on(fleet.link(10).unwrap().sync(cursor, HOUR))
        ),
        Refusal::Replaced
    );
}

fn only_running_hosts_hold_up_a_change(mut fleet: Fleet) {
    _ = (fleet.join(10), fleet.join(20));
    let (_, cursor, _) = fleet.read(20, Cursor::default(), 2);
    let [mut asker, mut peer] = [10, 20].map(|number| fleet.link(number).unwrap());
    let mut pending = |revision| fleet.runtime.block_on(asker.pending(revision)).unwrap();
    assert_eq!(pending(2), 1);
    fleet
        .runtime
        .block_on(peer.sync(cursor, Duration::ZERO))
        .unwrap();
    assert_eq!((pending(2), pending(3)), (0, 1));
    fleet.runtime.block_on(peer.leave());
    testkit::wait_for("the goodbye", || (pending(3) == 0).then_some(()));
}

fn a_long_feed_comes_in_pages_and_another_history_resets_it(mut fleet: Fleet) {
    fleet.join(10);
    for _ in 0..150 {
        let id = HostId::random();
        fleet.store.invite(id, Trust::Trusted, HOUR).unwrap();
        fleet.store.revoke(id).unwrap();
    }
    let (records, cursor, reset) = fleet.read(10, Cursor::default(), 151);
    assert_eq!((records.len(), reset), (151, false));
    for strange in [
        Cursor {
            tag: !cursor.tag,
            ..cursor
        },
        Cursor {
            revision: 999,
            ..cursor
        },
    ] {
        assert_eq!(
            fleet.read(10, strange, 151),
            (records.clone(), cursor, true)
        );
    }
}

fn a_restore_under_a_running_hub_is_noticed(mut fleet: Fleet) {
    let (kept, lost) = (fleet.join(10), fleet.join(20));
    let (mut link, (_, cursor, _)) = (
        fleet.link(10).unwrap(),
        fleet.read(10, Cursor::default(), 2),
    );
    fleet.backend.execute(&format!("BEGIN; DELETE FROM fleet_log WHERE revision = 2; DELETE FROM fleet_hosts WHERE id = '{lost}'; COMMIT"));
    let other = fleet.join(30);
    testkit::wait_for("the hub to notice", || {
        fleet
            .runtime
            .block_on(link.sync(cursor, Duration::ZERO))
            .err()
    });
    let (records, _, reset) = fleet.read(10, cursor, 2);
    assert_eq!(
        (
            records.iter().map(|record| record.id).collect::<Vec<_>>(),
            reset
        ),
        (vec![kept, other], true)
    );
}

fn a_newer_schema_is_refused(fleet: Fleet) {
    fleet.backend.execute("UPDATE fleet_meta SET version = 2");
    assert_has(
        Store::create(&fleet.backend.database()).unwrap_err(),
        "format version 2",
    );
}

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
    let (mut link, Backend::Postgres(server)) = (fleet.link(10).unwrap(), &fleet.backend) else {
        unreachable!()
    };
    let cursor = fleet
        .runtime
        .block_on(link.sync(Cursor::default(), HOUR))
        .unwrap()
        .cursor;
    server.control("stop");
    assert_eq!(
        refusal(fleet.runtime.block_on(link.sync(cursor, HOUR))),
        Refusal::Unavailable
    );
    // Nobody can be told from a stranger now, so nobody is told anything.
    assert_eq!(
        refusal(fleet.runtime.block_on(fleet.link(99).unwrap().pending(1))),
        Refusal::Unavailable
    );
}
