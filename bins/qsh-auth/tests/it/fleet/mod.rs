//! The `hub` and `host` commands, and the fleet of processes that their tests share.

mod hosts;
mod mishaps;
mod real;

use std::process::Command;

use serde_json::Value;
use testkit::{Daemon, Home, Run, wait_for};

use crate::qsh;

/// Hubs, and hosts whose state folders are named by the tests, all in one home.
struct Fleet {
    hubs: Vec<Option<Daemon>>,
    addresses: Vec<String>,
    database: String,
    home: Home,
}

impl Fleet {
    /// Starts one hub on SQLite.
    fn start() -> Self {
        Self::on("", 1)
    }

    /// Starts `count` hubs on the database with this URL, or on SQLite if it is empty.
    fn on(database: &str, count: usize) -> Self {
        let mut fleet = Self {
            hubs: Vec::new(),
            addresses: Vec::new(),
            database: database.into(),
            home: Home::new(),
        };
        for _ in 0..count {
            let hub = fleet.hub("serve --port 0").daemon();
            fleet.addresses.push(hub.expect("listening on "));
            fleet.hubs.push(Some(hub));
        }
        fleet
    }

    fn stop_hub(&mut self) {
        let mut hub = self.hubs[0].take().unwrap();
        hub.signal(testkit::Signal::TERM);
        assert_eq!(hub.wait(), 0);
    }

    fn restart_hub(&mut self) {
        let port = self.addresses[0].rsplit(':').next().unwrap();
        let hub = self.hub(&format!("serve --port {port}")).daemon();
        hub.expect("listening on ");
        self.hubs[0] = Some(hub);
    }

    fn hub(&self, words: &str) -> Command {
        let mut command = qsh(&self.home, &format!("hub {words} --state hub"));
        command.env("QSH_HUB_DATABASE", &self.database);
        command
    }

    fn host(&self, name: &str, words: &str) -> Command {
        qsh(&self.home, &format!("host --state {name} {words}"))
    }

    fn join_command(&self, name: &str, flags: &str) -> Command {
        self.host(
            name,
            &format!("join --hub {} {flags}", self.addresses.join(" --hub ")),
        )
    }

    /// Joins the host `name` with a new token, and returns its id.
    fn join(&self, name: &str, flags: &str) -> String {
        self.join_command(name, flags)
            .feed(self.hub("token").run().ok())
            .ok()
            .trim()
            .into()
    }

    /// Runs the host `name`, and waits until it has caught up with the feed.
    fn run(&self, name: &str, flags: &str) -> Daemon {
        let daemon = self.host(name, &format!("run {flags}")).daemon();
        daemon.expect("following ");
        daemon
    }

    fn status(&self, name: &str) -> Value {
        self.host(name, "status --json").run().exits(0).json()
    }

    /// A host's own keys of one kind.
    fn own(&self, name: &str, kind: &str) -> Vec<String> {
        self.status(name)["keys"][kind]
            .as_array()
            .unwrap()
            .iter()
            .map(|key| key["key"].as_str().unwrap().into())
            .collect()
    }

    /// The keys that `name` admits for `id`, and those that it pins.
    fn view(&self, name: &str, id: &str) -> [Vec<String>; 2] {
        let admitted = self
            .host(name, &format!("authorized-keys project-host-{id}"))
            .run()
            .ok();
        let pinned = self.host(name, &format!("known-hosts {id}")).run().ok();
        [keys_in(&admitted, 0), keys_in(&pinned, 1)]
    }

    /// Waits until `name` knows exactly the keys that `peer` has.
    #[track_caller]
    fn knows(&self, name: &str, peer: &str) {
        let id = self.status(peer)["id"].as_str().unwrap().to_owned();
        wait_for(&format!("{name} to know {peer}"), || {
            let view = self.view(name, &id);
            let truth = [self.own(peer, "host_to_host"), self.own(peer, "ingress")];
            (view == truth).then_some(())
        });
    }

    /// Waits until `name` neither admits nor pins `id`.
    #[track_caller]
    fn forgets(&self, name: &str, id: &str) {
        wait_for(&format!("{name} to drop {id}"), || {
            self.view(name, id).concat().is_empty().then_some(())
        });
    }
}

/// The key of each line: its type and its base64, which start at the field `first_field`.
fn keys_in(lines: &str, first_field: usize) -> Vec<String> {
    let mut keys = Vec::new();
    for line in lines.lines() {
        let fields: Vec<_> = line.split(' ').skip(first_field).take(2).collect();
        keys.push(fields.join(" "));
    }
    keys
}
