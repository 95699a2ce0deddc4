//! `hub` and `host`.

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
    fn start() -> Self {
        Self::on("", 1)
    }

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
        let hub = self
            .hub(&format!(
                "serve --port {}",
                self.addresses[0].rsplit(':').next().unwrap()
            ))
            .daemon();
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

    /// Gives the id.
    fn join(&self, name: &str, flags: &str) -> String {
        self.join_command(name, flags)
            .feed(self.hub("token").run().ok())
            .ok()
            .trim()
            .into()
    }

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
        [
            (format!("authorized-keys project-host-{id}"), 0),
            (format!("known-hosts {id}"), 1),
        ]
        .map(|(words, skip)| {
            let lines = self.host(name, &words).run().ok();
            lines
                .lines()
                .map(|line| {
                    line.split(' ')
                        .skip(skip)
                        .take(2)
                        .collect::<Vec<_>>()
                        .join(" ")
                })
                .collect()
        })
    }

    /// Waits until `name` knows exactly the keys that `peer` has.
    #[track_caller]
    fn knows(&self, name: &str, peer: &str) {
        let id = self.status(peer)["id"].as_str().unwrap().to_owned();
        let truth = || ["host_to_host", "ingress"].map(|kind| self.own(peer, kind));
        wait_for(&format!("{name} to know {peer}"), || {
            (self.view(name, &id) == truth()).then_some(())
        });
    }

    #[track_caller]
    fn forgets(&self, name: &str, id: &str) {
        wait_for(&format!("{name} to drop {id}"), || {
            self.view(name, id).concat().is_empty().then_some(())
        });
    }
}
