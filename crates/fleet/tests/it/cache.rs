//! What a host's cache answers after each kind of page from the feed.

use std::time::Duration;

use fleet::host::{Cache, Folder, Peers};
use fleet::{Error, HostId, Keys, Page, Record, Trust};
use testkit::{Home, assert_has};

use crate::key;

/// A cache in a scratch folder.
struct View {
    cache: Cache,
    folder: Folder,
    home: Home,
}

/// Host `number` has the next two keys as its own, and the address `host-NUMBER:2222`.
fn record(number: u8, trust: Trust) -> Record {
    let address = format!("host-{number}:2222").parse().unwrap();
    let keys = Keys {
        host_to_host: vec![key(number + 1).public_key().clone()],
        ingress: vec![key(number + 2).public_key().clone()],
    };
    Record::new(HostId::random(), trust, Some(address), keys)
}

fn revoked(record: &Record) -> Record {
    let mut record = record.clone();
    record.revoked = Some(crate::wire::SIGNATURE.parse().unwrap());
    record
}

/// Whether a page goes on from the last one, or starts the feed over.
#[derive(PartialEq)]
enum Start {
    Continues,
    Resets,
}

/// Whether a page reaches the end of the feed.
#[derive(PartialEq)]
enum End {
    Complete,
    Partial,
}

impl View {
    fn new() -> Self {
        let home = Home::new();
        let folder = Folder::new(&home.join("state")).unwrap();
        let mut cache = Cache::create(&folder).unwrap();
        cache.set_limit(Duration::from_secs(3600)).unwrap();
        Self {
            cache,
            folder,
            home,
        }
    }

    /// Applies an ordinary page, which reaches the end of the feed.
    fn apply(&mut self, records: &[&Record]) {
        self.apply_page(records, Start::Continues, End::Complete);
    }

    fn apply_page(&mut self, records: &[&Record], start: Start, end: End) {
        let mut page = Page::default();
        page.records = records.iter().copied().cloned().collect();
        page.reset = start == Start::Resets;
        page.complete = end == End::Complete;

        self.cache.apply(&page).unwrap();
    }

    fn peers(&self) -> Peers {
        Peers::open(&self.folder, None).unwrap()
    }

    /// Also checks that a lookup by id and one by key agree.
    fn admits(&self, record: &Record) -> bool {
        let lines = self.peers().authorized_keys(record.id).unwrap();
        assert_eq!(
            self.peers()
                .authorized_keys_by(record.keys.host_to_host[0].fingerprint())
                .unwrap(),
            lines
        );
        !lines.is_empty()
    }

    fn pins(&self, name: &str) -> String {
        self.peers().known_hosts(&name.parse().unwrap()).unwrap()
    }
}

#[test]
fn each_name_gives_one_peer_s_keys() {
    let mut view = View::new();
    let one = record(10, Trust::Trusted);
    let untrusted = record(20, Trust::Untrusted);
    view.apply(&[&one, &untrusted]);

    let id = one.id;
    let ingress = &one.keys.ingress[0];
    assert_eq!(
        view.peers().authorized_keys(id).unwrap(),
        format!("{} project-host-{id}\n", one.keys.host_to_host[0])
    );
    assert_eq!(
        view.peers()
            .authorized_keys_by(ingress.fingerprint())
            .unwrap(),
        ""
    );

    for name in [
        id.to_string(),
        id.user(),
        format!("[{id}]:2222"),
        "[host-10]:2222".into(),
    ] {
        assert_eq!(view.pins(&name), format!("{name} {ingress}\n"));
    }
    assert_eq!(view.pins("HOST-10:2222"), view.pins("[host-10]:2222"));
    assert_eq!(view.pins("host-10"), "");

    assert!(!view.admits(&untrusted) && !view.pins("host-20:2222").is_empty());
}

#[test]
fn an_address_follows_its_latest_owner() {
    let mut view = View::new();
    let mut first = record(10, Trust::Trusted);
    let second = record(20, Trust::Trusted);
    view.apply(&[&first]);

    let mut taker = second.clone();
    taker.address = first.address.take();
    view.apply(&[&taker, &first]);
    assert_has(
        view.pins("host-10:2222"),
        second.keys.ingress[0].to_string(),
    );
}

#[test]
fn a_reset_drops_the_unnamed_only_at_its_end_and_undoes_no_revocation() {
    let mut view = View::new();
    let [kept, lost, gone] = [10, 20, 30].map(|n| record(n, Trust::Trusted));
    view.apply(&[&kept, &lost, &gone, &revoked(&gone)]);

    view.apply_page(&[&gone], Start::Resets, End::Partial);
    assert_eq!(
        [&kept, &lost, &gone].map(|record| view.admits(record)),
        [true, true, false]
    );

    view.apply(&[&kept]);
    assert_eq!(
        [&kept, &lost, &gone].map(|record| view.admits(record)),
        [true, false, false]
    );
    assert_eq!(view.pins(&gone.id.to_string()), "");
}

#[test]
fn only_a_complete_feed_makes_it_fresh() {
    let mut view = View::new();
    let peer = record(10, Trust::Trusted);
    view.apply_page(&[&peer], Start::Continues, End::Partial);
    assert!(matches!(
        view.peers().authorized_keys(peer.id),
        Err(Error::Stale(_))
    ));

    view.apply(&[]);
    assert!(view.admits(&peer));

    std::thread::sleep(Duration::from_millis(5));
    let strict = Peers::open(&view.folder, Some(Duration::from_millis(1))).unwrap();
    assert!(matches!(
        strict.known_hosts(&"host-10:2222".parse().unwrap()),
        Err(Error::Stale(_))
    ));
    assert_eq!(strict.authorized_keys(HostId::random()).unwrap(), "");
}

#[test]
fn a_reader_that_never_lets_go_holds_up_no_revocation() {
    let mut view = View::new();
    let peer = record(10, Trust::Trusted);
    view.apply(&[&peer]);

    let reader = rusqlite::Connection::open(view.home.join("state/peers.db")).unwrap();
    reader
        .execute_batch("BEGIN; SELECT COUNT(*) FROM peers")
        .unwrap();

    view.apply(&[&revoked(&peer)]);
    assert!(!view.admits(&peer));
    assert_eq!(view.home.mode("state/peers.db"), 0o644);
}

#[test]
fn a_cache_that_others_can_write_is_refused() {
    for name in ["state", "state/peers.db"] {
        let view = View::new();
        view.home.chmod(name, 0o775);
        assert_has(Peers::open(&view.folder, None).unwrap_err(), "chmod");
    }
}

#[test]
fn a_restore_brings_back_no_earlier_machine() {
    let mut view = View::new();
    let earlier = record(10, Trust::Trusted);
    let mut later = record(20, Trust::Untrusted);
    later.id = earlier.id;
    later.joined = earlier.joined + 1;
    view.apply(&[&earlier, &later]);

    view.apply_page(&[&earlier], Start::Resets, End::Complete);
    view.apply(&[&earlier]);
    assert!(!view.admits(&earlier));
    assert_has(
        view.pins(&later.id.to_string()),
        later.keys.ingress[0].to_string(),
    );
}

#[test]
fn the_owner_reads_on_after_a_crash_in_mid_write() {
    let mut view = View::new();
    let peer = record(10, Trust::Trusted);
    view.apply(&[&peer]);

    // A copy made in the middle of a transaction is what a crash would leave.
    let writer = rusqlite::Connection::open(view.home.join("state/peers.db")).unwrap();
    writer.execute_batch("BEGIN; DELETE FROM names").unwrap();
    writer.cache_flush().unwrap();
    view.home.sh("cp -Rp state crashed");

    view.folder = Folder::new(&view.home.join("crashed")).unwrap();
    assert!(view.admits(&peer));
}
