//! A command's input, output and environment, and how it ends.

use testkit::{Run, Signal, assert_has, wait_for};

use crate::{PROGRAM, Pair};

fn is_gone(pid: &str) -> bool {
    match std::fs::read_to_string(format!("/proc/{pid}/stat")) {
        Ok(stat) => stat.contains(") Z "),
        Err(_) => true,
    }
}

fn wait_until_gone(pid: &str) {
    wait_for("the command's end", || is_gone(pid).then_some(()));
}

#[test]
fn every_byte_and_the_status_carry_over() {
    let pair = Pair::start();
    let input: Vec<u8> = (0..6_000_000_u32)
        .map(|n| (n % 257).to_le_bytes()[0])
        .collect();
    let ran = pair
        .connect("", "cat; printf 'to stderr' >&2; exit 42")
        .feed(&input)
        .exits(42);
    assert!(ran.bytes == input && ran.stderr == "to stderr");

    pair.run("", "kill -TERM $$").exits(143);
    assert_eq!(
        pair.connect("", "").feed("echo $0").ok().chars().next(),
        Some('-')
    );
    assert_eq!(pair.connect("-n", "wc -c").feed("unread").ok().trim(), "0");
}

#[test]
fn a_command_gets_the_home_and_none_of_the_server_s_secrets() {
    let pair = Pair::start();
    let mut connect = pair.connect(
        "-o SendEnv=GIT_PROTOCOL",
        "echo $PWD $USER $GIT_PROTOCOL $TOKEN$SSH_ORIGINAL_COMMAND",
    );
    let expected = format!(
        "{} {} version=2\n",
        pair.server.path().display(),
        testkit::user()
    );
    assert_eq!(
        connect.env("GIT_PROTOCOL", "version=2").run().ok(),
        expected
    );
}

#[test]
fn either_side_may_stop_reading() {
    let pair = Pair::start();
    let connect = format!("{PROGRAM} connect {}", pair.address);
    assert_eq!(pair.client.sh(&format!("yes | {connect} head -n1")), "y\n");
    let ran = pair
        .client
        .command("sh")
        .args(["-c", &format!("{connect} yes | head -n1")])
        .run();
    assert_eq!((&*ran.stdout, &*ran.stderr), ("y\n", ""));

    let full = pair
        .client
        .command("sh")
        .args(["-c", &format!("{connect} echo lost >/dev/full")])
        .run();
    full.fails(255, "cannot write the output");
}

#[test]
fn output_ends_for_its_reader_while_the_command_goes_on() {
    let pair = Pair::start();
    let remote = "'exec >&-; until test -e go; do sleep 0.05; done'";
    let script = format!(
        "mkfifo out; {PROGRAM} connect {} {remote} >out & cat out; touch {}; wait $!; echo done",
        pair.address,
        pair.server.name("go")
    );
    assert_eq!(pair.client.sh(&script), "done\n");
}

/// A command that ignores SIGHUP, and has a job in a process group of its own.
const STUBBORN: &str = "set -m; trap '' HUP; sleep 300 & echo pids $$ $!; wait";

#[test]
fn a_client_that_leaves_or_dies_leaves_no_orphans() {
    let pair = Pair::start();
    let clients =
        [("", Signal::TERM), ("-t", Signal::INT), ("", Signal::KILL)].map(|(options, signal)| {
            let client = pair.connect(options, STUBBORN).daemon();
            let pids = client.expect("pids ");
            assert!(pids.split(' ').all(|pid| !is_gone(pid)));
            client.signal(signal);
            (client, pids)
        });

    for pid in clients.iter().flat_map(|(_, pids)| pids.split(' ')) {
        wait_until_gone(pid);
    }
}

#[test]
fn keep_alives_outlast_the_idle_timeout() {
    assert_eq!(
        Pair::start().run("", "sleep 22; echo awake").ok(),
        "awake\n"
    );
}

#[test]
fn a_stopped_server_ends_its_sessions() {
    for signal in [Signal::TERM, Signal::QUIT] {
        let mut pair = Pair::start();
        let mut client = pair.connect("", STUBBORN).daemon();
        let pids = client.expect("pids ");
        pair.daemon.signal(signal);
        assert_eq!((pair.daemon.wait(), client.wait()), (0, 255));
        assert_has(client.expect("error: "), "shutting down");
        assert!(pids.split(' ').all(is_gone));
    }
}

#[test]
fn under_nohup_the_server_stays_and_input_that_is_cut_off_never_looks_complete() {
    let mut pair = Pair::start();
    let serve = [PROGRAM, "serve", "--port", "0", "--host-key", "host"];
    pair.daemon = pair.server.command("nohup").args(serve).daemon();
    pair.address = pair.daemon.expect("listening on ");
    pair.daemon.signal(Signal::HUP);

    let client = pair
        .connect("", "echo pid $$; cat; touch complete")
        .daemon();
    let pid = client.expect("pid ");
    client.signal(Signal::TERM);
    wait_until_gone(&pid);
    assert!(!pair.server.join("complete").exists());
}
