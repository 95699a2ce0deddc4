//! Fleets of real sshd, and hubs on a real PostgreSQL.

use std::sync::atomic::{AtomicBool, Ordering};

use testkit::{Daemon, Postgres, Ran, Run, Signal, assert_has, free_port, wait_for};

use super::Fleet;
use crate::PROGRAM;

/// Joins a host, and runs it with an sshd that trusts nothing but the fleet. Returns its id and its
/// process.
fn start_host(fleet: &Fleet, name: &str) -> (String, Daemon) {
    let port = free_port();
    let state = fleet.home.name(name);
    let home = fleet.home.path().display();
    let id = fleet.join(name, &format!("--address 127.0.0.1:{port}"));

    // sshd runs only a command that nobody but root can write to. `env` is one; our build is not.
    let config = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {state}/secrets/sshpiperd/host_key\nAuthorizedKeysFile none\n\
         AuthorizedKeysCommand /usr/bin/env {home}/qsh-auth host authorized-keys --state {state} --fingerprint %f\n\
         AuthorizedKeysCommandUser nobody\nSetEnv HOME={home}\nPermitUserRC no\nUsePAM no\nPidFile none\n\
         PasswordAuthentication no\nKbdInteractiveAuthentication no\nKexAlgorithms curve25519-sha256\n"
    );
    let config = fleet.home.write(&format!("{name}.conf"), config);

    let daemon = fleet.run(
        name,
        &format!(
            "--ssh-user root -- /usr/sbin/sshd -D -e -f {}",
            config.display()
        ),
    );
    daemon.expect("Server listening");
    (id, daemon)
}

fn ssh(fleet: &Fleet, from: &str, to: &str) -> Ran {
    fleet
        .home
        .command("ssh")
        .args(["-F", &format!("{from}/ssh/config"), to, "true"])
        .run()
}

/// Logs in again and again until `done` is set, and returns every result.
fn log_in_until(done: &AtomicBool, fleet: &Fleet, from: &str, to: &str) -> Vec<Ran> {
    let mut logins = Vec::new();
    while !done.load(Ordering::Relaxed) {
        logins.push(ssh(fleet, from, to));
    }
    logins
}

#[test]
#[ignore = "needs root, OpenSSH and rsync"]
fn no_login_fails_while_both_keys_rotate_and_none_succeeds_after_revocation() {
    let fleet = Fleet::start();
    fleet.home.chmod("", 0o711);
    std::fs::copy(PROGRAM, fleet.home.join("qsh-auth")).unwrap();
    let [(a, _a), (b, _b), (c, third)] = ["a", "b", "c"].map(|name| start_host(&fleet, name));
    fleet.knows("a", "c");
    fleet.knows("b", "c");

    // Carry a file round all three hosts.
    fleet.home.write("file", "carried");
    for (from, to, source, target) in [
        ("a", &b, "file", "at-b"),
        ("b", &c, "at-b", "at-c"),
        ("c", &a, "at-c", "at-a"),
    ] {
        fleet.home.sh(&format!(
            "rsync -e 'ssh -F {from}/ssh/config' {source} {to}:$PWD/{target}"
        ));
    }
    assert_eq!(fleet.home.read("at-a"), "carried");
    fleet
        .home
        .command("setpriv")
        .args(["--reuid=nobody", "cat", "a/host.db"])
        .run()
        .fails(1, "Permission denied");

    let done = AtomicBool::new(false);
    let logins = std::thread::scope(|scope| {
        let loops = [
            scope.spawn(|| log_in_until(&done, &fleet, "a", &b)),
            scope.spawn(|| log_in_until(&done, &fleet, "b", &a)),
        ];
        let rotations = ["host-to-host", "ingress", "ingress"]
            .map(|key| fleet.host("a", &format!("rotate --key {key}")).run());
        done.store(true, Ordering::Relaxed);

        for rotation in rotations {
            rotation.ok();
        }
        loops.map(|logins| logins.join().unwrap()).concat()
    });
    assert!(logins.len() > 10);
    for login in logins {
        login.ok();
    }

    // While it is stopped, c cannot learn of its revocation, so only its peers can refuse it.
    third.signal(Signal::STOP);
    ssh(&fleet, "c", &b).ok();
    let address = fleet.status("c")["address"]
        .as_str()
        .unwrap()
        .replace(['[', ']'], "");
    ssh(&fleet, "b", &format!("ssh://{address}")).ok();

    fleet.hub(&format!("revoke {c}")).run().ok();
    fleet.forgets("b", &c);
    ssh(&fleet, "c", &b).fails(255, "Permission denied");
    ssh(&fleet, "b", &format!("ssh://{address}")).fails(255, "Host key verification failed");
    ssh(&fleet, "b", &c).fails(255, "there is no host");
    third.signal(Signal::CONT);
}

#[test]
#[ignore = "needs PostgreSQL and OpenSSL"]
fn two_hubs_lose_no_change_through_a_kill_a_restart_and_a_pause() {
    let server = Postgres::start();
    let fleet = Fleet::on(
        &format!(
            "{}?sslmode=verify-full&sslrootcert={}",
            server.url(),
            server.home.name("ca.pem")
        ),
        2,
    );
    let names = ["a", "b", "c", "d"];
    let ids = names.map(|name| fleet.join(name, ""));
    let gone = fleet.join("gone", "");
    let runs = names.map(|name| fleet.run(name, ""));
    let before = names.map(|name| fleet.own(name, "ingress"));

    // A stopped peer keeps the rotations waiting while a hub and the database go away.
    runs[3].signal(Signal::STOP);
    let mut rotations = ["a", "b", "c"].map(|name| {
        fleet
            .host(name, "rotate --key ingress --deadline 40s --grace 1s")
            .daemon()
    });
    for rotation in &rotations {
        rotation.expect("waiting for peers");
    }

    fleet.hubs[0].as_ref().unwrap().signal(Signal::KILL);
    server.control("restart");
    fleet.hub(&format!("revoke {gone}")).run().ok();
    runs[3].signal(Signal::CONT);
    for rotation in &mut rotations {
        assert_eq!(rotation.wait(), 0, "{}", rotation.log());
    }

    for name in names {
        for peer in names {
            fleet.knows(name, peer);
        }
        fleet.forgets(name, &gone);
        wait_for("the last revision", || {
            (fleet.status(name)["revision"] == 12).then_some(())
        });
    }

    let log = fleet.hub("log").run().ok();
    for (index, name) in names[..3].iter().enumerate() {
        assert_ne!(fleet.own(name, "ingress"), before[index]);
        assert_has(&log, format!("rotate {} retired ingress", ids[index]));
    }
}
