//! The life of a host: joining, rotating, restarting, and outlasting its hub.

use testkit::{Home, Run, Signal, assert_has, data, wait_for};

use super::Fleet;
use crate::qsh;

/// An ingress that notes its process id and the key that it was started with.
const INGRESS: &str =
    "echo $$ >ingress.pid; cksum <secrets/sshpiperd/host_key >>starts; exec sleep 600";

/// Whether the process that `INGRESS` last started is running.
fn is_alive(home: &Home) -> bool {
    let state = home
        .command("ps")
        .args(["-o", "stat=", "-p", home.read("ingress.pid").trim()])
        .run();
    state.code == 0 && !state.stdout.contains('Z')
}

#[test]
fn hosts_learn_each_other_and_keep_their_secrets() {
    let fleet = Fleet::start();
    let a = fleet.join("a", "--address a.example:2222");
    let b = fleet.join("b", "");

    let token = fleet.hub("token --untrusted").run().ok();
    let c = fleet
        .join_command("c", "")
        .feed(&token)
        .ok()
        .trim()
        .to_owned();
    fleet
        .join_command("d", "")
        .feed(&token)
        .fails(1, "already been used");

    let run = fleet.run("b", "");
    fleet.knows("b", "a");
    assert_eq!(fleet.view("b", &c), [vec![], fleet.own("c", "ingress")]);
    assert_has(
        fleet.host("b", "known-hosts [a.example]:2222").run().ok(),
        &fleet.own("a", "ingress")[0],
    );

    let fingerprint = fleet.status("a")["keys"]["host_to_host"][0]["fingerprint"]
        .as_str()
        .unwrap()
        .to_owned();
    let line = fleet
        .host("b", &format!("authorized-keys --fingerprint {fingerprint}"))
        .run()
        .ok();
    assert_eq!(
        line,
        fleet
            .home
            .read(&format!("b/secrets/sshpiperd/peers/project-host-{a}"))
    );
    assert!(
        !fleet
            .home
            .join(format!("b/secrets/sshpiperd/peers/project-host-{c}"))
            .exists()
    );

    // An unknown name gets an empty answer, and no error.
    for words in [
        "authorized-keys root",
        "authorized-keys --fingerprint x",
        "known-hosts *",
        "known-hosts nobody.example",
    ] {
        assert_eq!(fleet.host("b", words).run().ok(), "");
    }

    let modes = [
        "hub/hub.db",
        "b",
        "b/peers.db",
        "b/host.db",
        "b/ssh",
        "b/secrets",
        "b/secrets/sshpiperd/pipes.yaml",
    ];
    assert_eq!(
        modes.map(|name| fleet.home.mode(name)),
        [0o600, 0o755, 0o644, 0o600, 0o700, 0o700, 0o600]
    );

    let secret = fleet.home.read("b/secrets/sshpiperd/host_key");
    for name in ["hub/hub.db", "b/peers.db"] {
        let stored =
            String::from_utf8_lossy(&std::fs::read(fleet.home.join(name)).unwrap()).into_owned();
        assert!(
            !stored.contains(secret.lines().nth(4).unwrap()) && !stored.contains(&token[11..40])
        );
    }

    assert_eq!(
        fleet
            .hub("list --json")
            .run()
            .json()
            .as_array()
            .unwrap()
            .len(),
        3
    );
    assert_has(fleet.hub("log").run().ok(), format!("join   {b}"));

    fleet.host("b", "run").run().fails(2, "already running");
    drop(run);
    fleet.home.chmod("b/host.db", 0o644);
    fleet.host("b", "run").run().fails(2, "chmod 600");
}

#[test]
fn rotation_overlaps_and_restarts_the_ingress() {
    let fleet = Fleet::start();
    let a = fleet.join("a", "");
    fleet.join("b", "");
    let run = fleet
        .host("a", "run --secrets secrets -- sh -c")
        .arg(INGRESS)
        .daemon();
    let peer = fleet.run("b", "");
    let old = fleet.own("a", "ingress");
    let starts = || fleet.home.read("starts").lines().count();
    run.expect("following ");

    // A live peer that has not acknowledged holds up the switch.
    peer.signal(Signal::STOP);
    let mut rotation = fleet.host("a", "rotate --key ingress --grace 2s").daemon();
    rotation.expect("waiting for peers");
    std::thread::sleep(std::time::Duration::from_millis(700));
    assert_eq!(starts(), 1);

    peer.signal(Signal::CONT);
    rotation.expect("switched");
    assert_eq!(starts(), 2);
    assert_eq!(fleet.view("b", &a)[1].len(), 2);

    assert_eq!(rotation.wait(), 0);
    fleet.knows("b", "a");
    assert_ne!(fleet.own("a", "ingress"), old);
    assert!(
        fleet
            .home
            .read("starts")
            .ends_with(&fleet.home.sh("cksum <secrets/sshpiperd/host_key"))
    );
    assert_eq!(fleet.hub("log").run().ok().matches(" rotate ").count(), 2);

    peer.signal(Signal::STOP);
    fleet
        .host("a", "rotate --key host-to-host --deadline 1s --grace 0s")
        .run()
        .fails(0, "without 1 of the hosts");
    peer.signal(Signal::CONT);
    fleet.knows("b", "a");
    assert_eq!(starts(), 2);

    run.signal(Signal::KILL);
    wait_for("the ingress to end", || {
        (!is_alive(&fleet.home)).then_some(())
    });
}

#[test]
fn a_rotation_resumes_after_a_crash() {
    let fleet = Fleet::start();
    fleet.join("a", "");
    fleet.join("b", "");
    let peer = fleet.run("b", "");

    // Kills a rotation once it has printed `moment`, and returns the new key.
    let crash = |moment: &str| {
        let mut rotation = fleet
            .host("a", "rotate --key host-to-host --grace 1h")
            .daemon();
        rotation.expect(moment);
        rotation.signal(Signal::KILL);
        rotation.wait();
        fleet.own("a", "host_to_host")[1].clone()
    };

    peer.signal(Signal::STOP);
    let next = crash("waiting for peers");
    peer.signal(Signal::CONT);
    fleet
        .host("a", "rotate --key host-to-host --grace 0s")
        .run()
        .ok();
    assert_eq!(fleet.own("a", "host_to_host"), [next]);

    let next = crash("switched");
    let run = fleet.run("a", "");
    run.expect("retired the old");
    assert_eq!(fleet.own("a", "host_to_host"), [&*next]);
    fleet.knows("b", "a");
    assert_has(
        qsh(&fleet.home, "key public a/ssh/identity").run().ok(),
        next,
    );
    wait_for("the old file to go", || {
        (fleet.home.sh("ls a/ssh").matches("key-").count() == 1).then_some(())
    });
}

#[test]
fn keys_last_until_they_are_deleted() {
    let fleet = Fleet::start();
    let a = fleet.join("a", "");
    fleet.join("b", "");
    let _peer = fleet.run("b", "");
    let mut run = fleet.run("a", "");
    let before = fleet.view("b", &a);
    run.signal(Signal::TERM);
    assert_eq!(run.wait(), 0);

    let database = rusqlite::Connection::open(fleet.home.join("a/host.db")).unwrap();
    database
        .execute_batch("UPDATE project_hosts SET sshpiperd_private_key = NULL")
        .unwrap();
    let _run = fleet.run("a", "--address moved.example:22");
    fleet.knows("b", "a");

    let after = fleet.view("b", &a);
    assert!(after[0] == before[0] && after[1] != before[1]);
    assert_has(
        qsh(&fleet.home, "key public a/secrets/sshpiperd/host_key")
            .run()
            .ok(),
        &after[1][0],
    );
    assert_has(
        fleet.host("b", "known-hosts moved.example").run().ok(),
        &after[1][0],
    );
}

#[test]
fn a_host_catches_up_and_a_restore_undoes_no_revocation() {
    let mut fleet = Fleet::start();
    let [_, _, c, _] = ["a", "b", "c", "away"].map(|name| fleet.join(name, ""));
    let _a = fleet.run("a", "");
    let _b = fleet.run("b", "");
    let mut revoked = fleet.run("c", "");
    drop(fleet.run("away", ""));

    fleet.stop_hub();
    fleet.home.sh("cp hub/hub.db backup");
    fleet.restart_hub();

    let late = fleet.join("late", "");
    fleet
        .host("a", "rotate --key ingress --grace 0s --deadline 5s")
        .run()
        .ok();
    fleet.hub(&format!("revoke {c}")).run().ok();
    fleet.forgets("b", &c);
    assert_eq!(revoked.wait(), 1);
    assert!(fleet.view("c", &late).concat().is_empty() && fleet.status("c")["revoked"] == true);
    assert!(
        fleet
            .home
            .read("c/secrets/sshpiperd/pipes.yaml")
            .ends_with("pipes: []\n")
    );
    assert!(
        !fleet
            .home
            .join(format!("b/secrets/sshpiperd/peers/project-host-{c}"))
            .exists()
    );

    fleet.stop_hub();
    fleet.home.sh("cp backup hub/hub.db");
    fleet.restart_hub();
    let _away = fleet.run("away", "");
    for name in ["b", "away"] {
        fleet.forgets(name, &late);
        fleet.forgets(name, &c);
        fleet.knows(name, "a");
    }
    assert_has(fleet.hub("log").run().ok(), "again, after a restore");

    // One that joined after the backup comes back under its id, with its keys.
    let token = fleet.hub(&format!("token --host-id {late}")).run().ok();
    fleet.join_command("late", "").feed(token).ok();
    fleet.knows("b", "late");
}

#[test]
fn without_a_hub_the_cache_serves_until_its_limit() {
    let mut fleet = Fleet::start();
    let a = fleet.join("a", "");
    fleet.join("b", "");
    let _run = fleet.run("b", "--max-stale 2s");
    let routes = |fleet: &Fleet| fleet.home.read("b/secrets/sshpiperd/pipes.yaml");
    wait_for("the route", || {
        routes(&fleet)
            .contains("authorized_keys: peers/")
            .then_some(())
    });

    fleet.stop_hub();
    wait_for("the route to go", || {
        routes(&fleet).ends_with("pipes: []\n").then_some(())
    });
    assert_eq!(
        fleet
            .host("b", &format!("authorized-keys {a}"))
            .run()
            .fails(1, "no hub has confirmed")
            .stdout,
        ""
    );
    assert_has(
        fleet
            .host("b", &format!("authorized-keys {a} --max-stale 1d"))
            .run()
            .ok(),
        "ssh-ed25519",
    );

    fleet.restart_hub();
    wait_for("the route", || {
        routes(&fleet)
            .contains("known_hosts: upstream_known_hosts")
            .then_some(())
    });
    fleet.knows("b", "a");
}

#[test]
fn wrong_calls_name_their_cause() {
    let fleet = Fleet::start();
    fleet.host("a", "status").run().fails(2, "host join");
    fleet
        .join_command("a", "")
        .feed("nonsense")
        .fails(2, "not a join token");
    fleet
        .join_command("a", "--address *:22")
        .run()
        .fails(2, "cannot contain");
    fleet
        .host("a", "join --hub 127.0.0.1")
        .run()
        .fails(2, "expected HOST:PORT");
    fleet
        .join_command("a", "")
        .feed(qsh(&fleet.home, "hub token").run().ok())
        .fails(1, "is not this fleet's hub");

    fleet.join("a", "");
    fleet
        .join_command("a", "")
        .feed(qsh(&fleet.home, "hub token").run().ok())
        .fails(2, "another fleet");
    fleet
        .host("a", "run -- ./absent")
        .run()
        .fails(2, "cannot run ./absent");
    fleet
        .host("a", "run --ssh-user a#b")
        .run()
        .fails(2, "a user's name");

    qsh(&fleet.home, "hub list --state typo")
        .run()
        .fails(2, "there is no hub in");
    for url in ["mysql://me:hunter2@db", "postgres://me:hunter2@db?novel=1"] {
        assert!(
            !qsh(&fleet.home, &format!("hub list --database {url}"))
                .run()
                .exits(2)
                .stderr
                .contains("hunter2")
        );
    }
}

#[test]
fn the_first_format_opens_and_a_newer_one_is_refused() {
    let fleet = Fleet {
        hubs: Vec::new(),
        addresses: Vec::new(),
        database: String::new(),
        home: Home::new(),
    };
    let database = |name: &str| rusqlite::Connection::open(fleet.home.join(name)).unwrap();
    for (name, dump) in [
        ("hub/hub.db", "hub"),
        ("a/host.db", "host"),
        ("a/peers.db", "peers"),
    ] {
        fleet.home.write(name, "");
        database(name)
            .execute_batch(
                &std::fs::read_to_string(data(&format!("formats/fleet-1/{dump}.sql"))).unwrap(),
            )
            .unwrap();
    }

    let status = fleet.status("a");
    let listed = fleet.hub("list --json").run().exits(0).json();
    assert_eq!(listed[0]["id"], status["id"]);
    assert_eq!(listed[0]["keys"], status["keys"]);
    assert_eq!(listed[1]["revoked"], true);
    assert_has(
        fleet
            .host("a", "known-hosts a.example:2 --max-stale 36500d")
            .run()
            .ok(),
        &fleet.own("a", "ingress")[0],
    );
    assert_eq!(fleet.hub("log").run().ok().lines().count(), 4);

    for name in ["a/peers.db", "a/host.db"] {
        database(name)
            .execute_batch("PRAGMA user_version = 2")
            .unwrap();
        fleet
            .host("a", "status")
            .run()
            .fails(2, format!("{name} has format version 2"));
    }
}
