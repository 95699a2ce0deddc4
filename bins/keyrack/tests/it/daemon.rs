use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use serde_json::{Value, json};
use testkit::{Run, assert_has, wait_for};

use crate::{PROGRAM, User};

fn unlocked() -> (User, PathBuf) {
    let user = User::new();
    user.set("A --env prod", "hunter2");
    user.command("unlock --env prod")
        .env("TOKEN", "x")
        .run()
        .ok();
    let socket = user.json("status")["socketPath"].as_str().unwrap().into();
    (user, socket)
}

fn pid(socket: &std::path::Path) -> String {
    std::fs::read_to_string(socket.with_extension("pid")).unwrap()
}

#[test]
fn it_speaks_the_original_s_protocol_at_the_original_s_path() {
    let (user, socket) = unlocked();
    let name = user.0.sh("printf 'keyrack.%s.%.8s.sock' $(cat /proc/self/sessionid || echo 4294967295) $(printf %s $(pwd -P) | sha256sum | cut -c1-8)");
    assert_eq!(
        (&socket, user.0.mode(&format!("run/{name}"))),
        (&user.0.join("run").join(&name), 0o600)
    );
    // In two pieces, with no newline and no half-close.
    let mut stream = UnixStream::connect(&socket).unwrap();
    stream.write_all(br#"{"command":"GET","payl"#).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(20));
    stream
        .write_all(br#"oad":{"slugs":["acme.prod.A"]}}"#)
        .unwrap();
    let reply: Value = serde_json::from_reader(stream).unwrap();
    assert_eq!(
        (
            &reply["success"],
            &reply["data"]["keys"][0]["key"]["secret"]
        ),
        (&json!(true), &json!("hunter2"))
    );
}

#[test]
fn it_leaves_no_core_and_inherits_no_secret() {
    let (user, socket) = unlocked();
    let limits = std::fs::read_to_string(format!("/proc/{}/limits", pid(&socket))).unwrap();
    let core = limits.lines().find(|line| line.contains("core")).unwrap();
    assert_eq!(
        core.split_whitespace().collect::<Vec<_>>()[4..6],
        ["0", "0"]
    );
    // Only root can read this at all.
    assert_eq!(
        user.0.sh(&format!(
            "grep -a -c TOKEN /proc/{}/environ 2>&1 | grep -v denied | grep -vx 0 || :",
            pid(&socket)
        )),
        ""
    );
}

#[test]
fn a_race_starts_one_daemon() {
    let user = User::new();
    user.0.write(
        ".env",
        (0..12).map(|n| format!("K{n}=x\n")).collect::<String>(),
    );
    user.run("import .env --env prod").ok();
    std::thread::scope(|scope| {
        (0..12).for_each(|n| {
            let user = &user;
            scope.spawn(move || user.run(&format!("unlock --env prod --key K{n}")).ok());
        })
    });
    assert_eq!(user.json("status")["keys"].as_array().unwrap().len(), 12);
}

#[test]
fn stuck_clients_and_a_stale_socket_stop_nobody() {
    let (user, socket) = unlocked();
    let mut stuck: Vec<_> = (0..100)
        .map(|_| UnixStream::connect(&socket).unwrap())
        .collect();
    stuck[0].write_all(b"{\"command\":").unwrap();
    assert_eq!(user.run("get --key A --value").ok(), "hunter2");
    let mut reply = String::new();
    stuck[0].read_to_string(&mut reply).unwrap();
    assert_has(reply, "\"success\":false");

    user.0.sh(&format!("kill -KILL {}", pid(&socket)));
    wait_for("its death", || UnixStream::connect(&socket).err());
    assert_eq!((user.json("status"), socket.exists()), (json!(null), true));
    assert_eq!(user.stored("A"), "hunter2");
}

#[test]
fn it_forgets_at_expiry_and_leaves_when_idle() {
    let user = User::new();
    user.set("A --env prod", "a");
    user.command("unlock --env prod --duration 2s")
        .env("KEYRACK_DAEMON_IDLE_TIMEOUT_MS", "200")
        .run()
        .ok();
    let socket = PathBuf::from(user.json("status")["socketPath"].as_str().unwrap());
    wait_for("its exit", || {
        (!socket.exists() && !socket.with_extension("pid").exists()).then_some(())
    });
    user.run("get --key A").exits(2);
}

#[test]
fn a_runtime_folder_that_others_can_write_to_is_not_used() {
    let user = User::new();
    user.set("A --env prod", "a");
    user.0.chmod("run", 0o1777);
    // The daemon must not keep a pipe of its starter open, or this would never end.
    user.program("sh")
        .args(["-c", &format!("{PROGRAM} unlock --env prod 7>&1 | cat")])
        .run()
        .ok();
    let socket = PathBuf::from(user.json("status")["socketPath"].as_str().unwrap());
    assert!(!socket.starts_with(user.0.join("run")));
    assert_eq!(
        user.0.mode(socket.parent().unwrap().to_str().unwrap()),
        0o700
    );
}

#[test]
#[ignore = "needs root, Python and a kernel with login sessions"]
fn it_serves_no_other_user_and_no_other_login_session() {
    let (user, socket) = unlocked();
    let ask = |first: &str| {
        let script = format!(
            "import os, socket\n{first}\ns = socket.socket(socket.AF_UNIX)\ns.connect({socket:?})\ntry:\n \
             s.send(b'{{\"command\":\"GET\",\"payload\":{{\"slugs\":[\"acme.prod.A\"]}}}}')\n print(s.recv(999))\n\
             except OSError: pass"
        );
        user.0
            .command("/usr/bin/python3")
            .args(["-c", &script])
            .run()
            .ok()
    };
    assert_has(ask(""), "hunter2");
    // Only the daemon's own check is left.
    user.0.sh("chmod 711 . run; chmod 666 run/*.sock");
    assert!(!ask("os.seteuid(65534)").contains("hunter2"));
    assert_has(
        ask("with open('/proc/self/loginuid', 'w') as file: file.write('0')"),
        "another login session",
    );
}
