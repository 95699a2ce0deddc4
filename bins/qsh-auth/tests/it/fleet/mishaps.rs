//! What operators get wrong, and machines that are rebuilt or cloned.

use testkit::{Run, assert_has, wait_for};

use super::Fleet;

#[test]
fn wrong_options_leave_nothing_behind_that_holds_up_a_key() {
    let fleet = Fleet::start();
    let a = fleet.join("a", "--address a.example");
    let b = fleet.join("b", "--address b.example");

    fleet
        .run("b", "--address a.example")
        .expect("a.example belongs to another host");
    fleet.host("b", "run --ssh-user a#b").run().exits(2);
    fleet
        .host("b", "rotate --key host-to-host --grace 0s")
        .run()
        .ok();
    assert_eq!(fleet.status("b")["address"], "b.example");

    let _run = fleet.run("b", "--secrets elsewhere");
    assert!(
        fleet
            .home
            .read("b/secrets/sshpiperd/pipes.yaml")
            .ends_with("pipes: []\n")
    );
    for name in [
        "host_key".into(),
        format!("peers/project-host-{a}"),
        format!("peers/project-host-{b}"),
    ] {
        assert!(!fleet.home.join("b/secrets/sshpiperd").join(name).exists());
    }

    fleet.home.sh("mkdir -m 775 loose");
    fleet
        .join_command("loose", "")
        .feed(fleet.hub("token").run().ok())
        .fails(2, "chmod 755");
}

#[test]
fn a_replaced_machine_stops_and_admits_nobody() {
    let fleet = Fleet::start();
    let a = fleet.join("a", "");
    let b = fleet.join("old", "");
    let mut old = fleet.run("old", "");

    let token = fleet
        .hub(&format!("token --host-id {b}"))
        .run()
        .fails(0, &b)
        .stdout;
    fleet.join_command("new", "").feed(token).ok();

    assert_eq!(old.wait(), 1);
    assert_has(old.log(), "another machine has joined");
    assert!(fleet.view("old", &a).concat().is_empty());
}

#[test]
fn an_ingress_that_does_not_stay_up_keeps_the_old_key_published() {
    let fleet = Fleet::start();
    fleet.join("a", "");

    // It stays up the first time, and exits after a second on every later start.
    let script = "if [ -e started ]; then sleep 1; else touch started; exec sleep 600; fi";
    let _run = fleet.host("a", "run -- sh -c").arg(script).daemon();
    wait_for("the ingress", || {
        fleet.home.join("started").exists().then_some(())
    });

    fleet
        .host("a", "rotate --key ingress")
        .run()
        .fails(2, "both stay published");
    assert_eq!(fleet.own("a", "ingress").len(), 2);
}

#[test]
fn a_clone_is_noticed_and_floods_nothing() {
    let fleet = Fleet::start();
    fleet.join("a", "--address one.example");
    fleet.home.sh("cp -Rp a clone");

    let runs = [
        fleet.run("a", ""),
        fleet.run("clone", "--address two.example"),
    ];
    wait_for("a warning", || {
        runs.iter()
            .any(|run| run.log().contains("a copy of its state"))
            .then_some(())
    });

    std::thread::sleep(std::time::Duration::from_secs(3));
    assert!(fleet.hub("log").run().ok().lines().count() <= 11);
}
