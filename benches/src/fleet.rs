//! A real hub with simulated hosts, and lookups in a host's cache at two sizes.

use std::process::Command;
use std::time::{Duration, Instant};

use challenge::Identity;
use fleet::host::{Cache, Folder};
use fleet::hub::{Database, Store};
use fleet::protocol::{Link, Offer};
use fleet::{Cursor, HostId, Keys, Page, Record, Trust};
use keymat::{KeySpec, PrivateKey};
use knownhosts::Host;
use rustix::process::{Resource, getrlimit, setrlimit};
use testkit::{Daemon, Home, Run};
use tokio::runtime::Runtime;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::measure::{command_medians, medians, peak_memory_of, processor_time_of, program};
use crate::table;

pub(crate) fn run() {
    propagation();
    lookups();
}

/// Measures how long a revocation takes to reach the hosts, and what the hub uses meanwhile.
fn propagation() {
    raise_open_file_limit();
    let home = Home::new();
    let runtime = Runtime::new().unwrap();
    let mut hub = Hub::start(&home);

    let hosts: Vec<_> = (0..HOSTS + REVOCATIONS)
        .map(|_| hub.join(&runtime))
        .collect();
    let (followers, to_revoke) = hosts.split_at(HOSTS);

    let mut idle_link = hub.connect(&runtime, &to_revoke[0]);
    let round_trip = median_round_trip(&runtime, &mut idle_link);

    let (sender, mut arrivals) = unbounded_channel();
    for host in followers {
        runtime.spawn(follow(hub.connect(&runtime, host), sender.clone()));
    }
    // The first arrival at each host is the state of the fleet so far.
    time_of_99th_percentile(&mut arrivals);

    let mut worst = Duration::ZERO;
    for host in to_revoke {
        std::thread::sleep(Duration::from_millis(500));
        let started = Instant::now();
        hub.store.revoke(host.id).unwrap();
        worst = worst.max(time_of_99th_percentile(&mut arrivals) - started);
    }

    let bound = (20 * round_trip).max(Duration::from_secs(1));
    table::comparison(
        "A revocation reaches 99% of 1,000 hosts, worst of nine",
        &format!("the bound; an idle round trip is {round_trip:.0?}"),
        [worst, bound],
    );
    table::size("Peak memory of that hub", peak_memory_of(hub.process.id()));
    table::figure(
        "Its share of one core, with nothing changing",
        format_args!("{:.1}%", 100.0 * share_of_a_core(hub.process.id())),
    );

    runtime.shutdown_background();
}

/// Each simulated host needs a socket of its own.
fn raise_open_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).unwrap();
}

/// A running hub, with direct access to its database.
struct Hub {
    store: Store,
    address: Host,
    process: Daemon,
}

/// A simulated host that has joined the hub.
struct Member {
    id: HostId,
    identity: Identity,
}

impl Hub {
    fn start(home: &Home) -> Self {
        let process = home
            .command(program("qsh-auth"))
            .args(["hub", "serve", "--port=0", "--state=."])
            .daemon();
        let address = process.expect("listening on ").parse().unwrap();
        let store = Store::open(&Database::sqlite(home.path())).unwrap();

        Self {
            store,
            address,
            process,
        }
    }

    /// Invites a new host, and has it join.
    fn join(&mut self, runtime: &Runtime) -> Member {
        let invitation = self.store.invite(HostId::random(), Trust::Trusted, HOUR);
        let token = invitation.unwrap();

        let identity_key = new_key();
        let host_to_host_key = new_key();
        let ingress_key = new_key();
        let offer = Offer {
            address: None,
            host_to_host: vec![&host_to_host_key],
            ingress: vec![&ingress_key],
        };

        let joined = runtime.block_on(Link::join(&self.address, &token, &identity_key, &offer));
        Member {
            id: joined.unwrap(),
            identity: Identity::new(identity_key),
        }
    }

    fn connect(&self, runtime: &Runtime, member: &Member) -> Link {
        let hub_key = self.store.key().fingerprint();
        let link = runtime.block_on(Link::open(&self.address, hub_key, &member.identity));
        link.unwrap()
    }
}

/// The time that it takes to ask the hub for changes when there are none.
fn median_round_trip(runtime: &Runtime, link: &mut Link) -> Duration {
    let mut cursor = Cursor::default();
    let mut sync = || {
        let page = runtime.block_on(link.sync(cursor, Duration::ZERO)).unwrap();
        cursor = page.cursor;
    };

    let [round_trip] = medians(301, [&mut sync]);
    round_trip
}

/// Acts as a host: sends the time at which it has caught up, and then that of each later change.
async fn follow(mut link: Link, arrivals: UnboundedSender<Instant>) {
    let mut cursor = Cursor::default();
    while let Ok(page) = link.sync(cursor, Duration::from_secs(5)).await {
        if page.complete && !page.records.is_empty() {
            // This fails only when the benchmark is over.
            let _ = arrivals.send(Instant::now());
        }
        cursor = page.cursor;
    }
}

/// Waits until a change has reached every host, and returns the time when 99% of them had it.
fn time_of_99th_percentile(arrivals: &mut UnboundedReceiver<Instant>) -> Instant {
    let mut times: Vec<_> = (0..HOSTS)
        .map(|_| arrivals.blocking_recv().unwrap())
        .collect();
    times.sort();
    times[HOSTS * 99 / 100 - 1]
}

/// Watches a process for 20 seconds, and returns the fraction of one core that it used.
fn share_of_a_core(pid: u32) -> f64 {
    let period = Duration::from_secs(20);
    let before = processor_time_of(pid);
    std::thread::sleep(period);
    (processor_time_of(pid) - before).div_duration_f64(period)
}

/// Measures the command that sshd runs at each login, with a large cache and with a small one.
fn lookups() {
    let home = Home::new();
    let mut among_few = prepare_lookup(&home, 100);
    let mut among_many = prepare_lookup(&home, 100_000);

    table::comparison(
        "`host authorized-keys` with 100,000 peers",
        "the same with 100",
        command_medians(301, [&mut among_many, &mut among_few]),
    );

    let bytes = home.join("100000/peers.db").metadata().unwrap().len();
    table::size("That cache on disk", (bytes / 1024).try_into().unwrap());
}

/// Fills a cache in a folder named after `peers`, and returns a command that looks one of them up.
fn prepare_lookup(home: &Home, peers: usize) -> Command {
    let mut page = Page::default();
    page.records = (0..peers).map(new_record).collect();
    page.complete = true;

    let folder = Folder::new(&home.join(peers.to_string())).unwrap();
    let mut cache = Cache::create(&folder).unwrap();
    cache.set_limit(HOUR).unwrap();
    cache.apply(&page).unwrap();

    let peer = &page.records[peers / 2];
    let output = lookup_command(home, &folder, peer).run().ok();
    assert_eq!(output, peer.authorized_keys());

    lookup_command(home, &folder, peer)
}

fn lookup_command(home: &Home, folder: &Folder, peer: &Record) -> Command {
    let mut command = home.command(program("qsh-auth"));
    command.args(["host", "authorized-keys", &peer.id.user()]);
    command.arg("--state").arg(folder.path());
    command
}

fn new_record(number: usize) -> Record {
    let address = format!("host-{number}").parse().unwrap();
    let keys = Keys {
        host_to_host: vec![new_key().public_key().clone()],
        ingress: vec![new_key().public_key().clone()],
    };
    Record::new(HostId::random(), Trust::Trusted, Some(address), keys)
}

fn new_key() -> PrivateKey {
    PrivateKey::generate(KeySpec::Ed25519).unwrap()
}

const HOSTS: usize = 1000;
const REVOCATIONS: usize = 9;
const HOUR: Duration = Duration::from_secs(3600);
