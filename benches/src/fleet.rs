//! A real hub with simulated hosts, and lookups in caches of two sizes.

use std::time::{Duration, Instant};

use challenge::Identity;
use fleet::host::{Cache, Folder};
use fleet::hub::{Database, Store};
use fleet::protocol::{Link, Offer};
use fleet::{Cursor, HostId, Keys, Page, Record, Trust};
use keymat::{KeySpec, PrivateKey};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use testkit::{Home, Run};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use crate::measure::{medians, memory_row, peak_memory_of, program, quietly, row};

const HOSTS: usize = 1000;
const REVOCATIONS: usize = 9;
const HOUR: Duration = Duration::from_secs(3600);

pub(crate) fn run() {
    propagation();
    lookups();
}

fn key() -> PrivateKey {
    PrivateKey::generate(KeySpec::Ed25519).unwrap()
}

fn propagation() {
    // Each simulated host has a socket of its own.
    let limit = getrlimit(Resource::Nofile);
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: limit.maximum,
            ..limit
        },
    )
    .unwrap();
    let (home, runtime) = (Home::new(), tokio::runtime::Runtime::new().unwrap());
    let daemon = home
        .command(program("qsh-auth"))
        .args(["hub", "serve", "--port=0", "--state=."])
        .daemon();
    let (hub, mut store) = (
        daemon.expect("listening on ").parse().unwrap(),
        Store::open(&Database::sqlite(home.path())).unwrap(),
    );
    let join = |_| {
        let (token, [identity, outbound, inbound]) = (
            store
                .invite(HostId::random(), Trust::Trusted, HOUR)
                .unwrap(),
            [key(), key(), key()],
        );
        let offer = Offer {
            address: None,
            host_to_host: vec![&outbound],
            ingress: vec![&inbound],
        };
        (
            runtime
                .block_on(Link::join(&hub, &token, &identity, &offer))
                .unwrap(),
            Identity::new(identity),
        )
    };
    let hosts: Vec<_> = (0..HOSTS + REVOCATIONS).map(join).collect();
    let (followers, victims) = hosts.split_at(HOSTS);
    let open = |identity| {
        runtime
            .block_on(Link::open(&hub, store.key().fingerprint(), identity))
            .unwrap()
    };

    let mut link = open(&victims[0].1);
    let mut cursor = Cursor::default();
    let mut ask = || {
        cursor = runtime
            .block_on(link.sync(cursor, Duration::ZERO))
            .unwrap()
            .cursor
    };
    let [round_trip] = medians(301, [&mut ask]);

    let (sender, mut arrivals) = unbounded_channel();
    for (_, identity) in followers {
        runtime.spawn(follow(open(identity), sender.clone()));
    }
    let mut nearly_all = || {
        let mut times: Vec<_> = (0..HOSTS)
            .map(|_| arrivals.blocking_recv().unwrap())
            .collect();
        times.sort();
        times[HOSTS * 99 / 100 - 1]
    };
    nearly_all();
    let revoke = |(id, _): &(HostId, Identity)| {
        std::thread::sleep(Duration::from_millis(500));
        let started = Instant::now();
        store.revoke(*id).unwrap();
        nearly_all() - started
    };
    let worst = victims.iter().map(revoke).max().unwrap();
    let allowed = (20 * round_trip).max(Duration::from_secs(1));
    row(
        "A revocation reaches 99% of 1,000 hosts, worst of nine",
        &format!("the bound; an idle round trip is {round_trip:.0?}"),
        [worst, allowed],
    );
    memory_row("Peak memory of that hub", peak_memory_of(daemon.id()));

    let (before, span) = (processor_time(daemon.id()), Duration::from_secs(20));
    std::thread::sleep(span);
    let share = (processor_time(daemon.id()) - before).div_duration_f64(span);
    println!(
        "| Its share of one core, with nothing changing | {:.1}% | | |",
        100.0 * share
    );
    runtime.shutdown_background();
}

/// Reports the time when it has caught up, and when each later change arrives.
async fn follow(mut link: Link, arrivals: UnboundedSender<Instant>) {
    let mut cursor = Cursor::default();
    while let Ok(page) = link.sync(cursor, Duration::from_secs(5)).await {
        if page.complete && !page.records.is_empty() {
            _ = arrivals.send(Instant::now());
        }
        cursor = page.cursor;
    }
}

fn processor_time(pid: u32) -> Duration {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    let ticks = stat
        .split(' ')
        .skip(13)
        .take(2)
        .map(|field| field.parse::<u64>().unwrap());
    Duration::from_millis(10 * ticks.sum::<u64>())
}

fn lookups() {
    let home = Home::new();
    let [mut few, mut many] = [100, 100_000].map(|count| {
        let folder = Folder::new(&home.join(count.to_string())).unwrap();
        let (mut cache, mut page) = (Cache::create(&folder).unwrap(), Page::default());
        let record = |n| {
            let [host_to_host, ingress] = [key(), key()].map(|key| vec![key.public_key().clone()]);
            Record::new(
                HostId::random(),
                Trust::Trusted,
                format!("host-{n}").parse().ok(),
                Keys {
                    host_to_host,
                    ingress,
                },
            )
        };
        (page.records, page.complete) = ((0..count).map(record).collect(), true);
        cache
            .set_limit(HOUR)
            .and_then(|()| cache.apply(&page))
            .unwrap();
        let command = || {
            let mut command = home.command(program("qsh-auth"));
            command
                .args([
                    "host",
                    "authorized-keys",
                    &page.records[count / 2].id.user(),
                    "--state",
                ])
                .arg(folder.path());
            command
        };
        assert_eq!(
            command().run().ok(),
            page.records[count / 2].authorized_keys()
        );
        command()
    });
    let times = medians(301, [&mut || quietly(&mut many), &mut || quietly(&mut few)]);
    row(
        "`host authorized-keys` with 100,000 peers",
        "the same with 100",
        times,
    );
    let bytes = home.join("100000/peers.db").metadata().unwrap().len();
    memory_row("That cache on disk", (bytes / 1024).try_into().unwrap());
}
