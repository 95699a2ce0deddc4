//! The daemon: its socket, its protocol, its lifetime, and whom it serves.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use serde_json::{Value, json};
use testkit::{Run, assert_has, wait_for};

use crate::{PROGRAM, User};

/// A user whose key `A` is unlocked, and the socket of their daemon.
fn unlocked() -> (User, PathBuf) {
    let user = User::new();
    user.set("A --env prod", "hunter2");
    user.command("unlock --env prod")
        .env("TOKEN", "x")
        .run()
        .ok();
    let socket = socket_path(&user);
    (user, socket)
}

fn socket_path(user: &User) -> PathBuf {
    user.json("status")["socketPath"].as_str().unwrap().into()
}

fn pid(socket: &std::path::Path) -> String {
    std::fs::read_to_string(socket.with_extension("pid")).unwrap()
}

#[test]
fn it_speaks_the_original_s_protocol_at_the_original_s_path() {
    let (user, socket) = unlocked();
    let name = user.home.sh("printf 'keyrack.%s.%.8s.sock' $(cat /proc/self/sessionid || echo 4294967295) $(printf %s $(pwd -P) | sha256sum | cut -c1-8)");
    assert_eq!(socket, user.home.join("run").join(&name));
    assert_eq!(user.home.mode(&format!("run/{name}")), 0o600);

    // In two pieces, with no newline and no half-close.
    let mut stream = UnixStream::connect(&socket).unwrap();
    stream.write_all(br#"{"command":"GET","payl"#).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(20));
    stream
        .write_all(br#"oad":{"slugs":["acme.prod.A"]}}"#)
        .unwrap();
    let reply: Value = serde_json::from_reader(stream).unwrap();
    assert_eq!(reply["success"], json!(true));
    assert_eq!(reply["data"]["keys"][0]["key"]["secret"], json!("hunter2"));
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
        user.home.sh(&format!(
            "grep -a -c TOKEN /proc/{}/environ 2>&1 | grep -v denied | grep -vx 0 || :",
            pid(&socket)
        )),
        ""
    );
}

#[test]
fn a_race_starts_one_daemon() {
    let user = User::new();
    user.home.write(
        ".env",
        (0..12).map(|n| format!("K{n}=x\n")).collect::<String>(),
    );
    user.run("import .env --env prod").ok();
    std::thread::scope(|scope| {
        for n in 0..12 {
            let user = &user;
            scope.spawn(move || user.run(&format!("unlock --env prod --key K{n}")).ok());
        }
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

    user.home.sh(&format!("kill -KILL {}", pid(&socket)));
    wait_for("its death", || UnixStream::connect(&socket).err());
    assert_eq!(user.json("status"), json!(null));
    assert!(socket.exists());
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
    let socket = socket_path(&user);
    wait_for("its exit", || {
        let is_gone = !socket.exists() && !socket.with_extension("pid").exists();
        is_gone.then_some(())
    });
    user.run("get --key A").exits(2);
}

#[test]
fn a_runtime_folder_that_others_can_write_to_is_not_used() {
    let user = User::new();
    user.set("A --env prod", "a");
    user.home.chmod("run", 0o1777);

    // The daemon must not keep a pipe of its starter open, or this would never end.
    user.program("sh")
        .args(["-c", &format!("{PROGRAM} unlock --env prod 7>&1 | cat")])
        .run()
        .ok();
    let socket = socket_path(&user);
    assert!(!socket.starts_with(user.home.join("run")));
    assert_eq!(
        user.home.mode(socket.parent().unwrap().to_str().unwrap()),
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
        user.home
            .command("/usr/bin/python3")
            .args(["-c", &script])
            .run()
            .ok()
    };
    assert_has(ask(""), "hunter2");

    // Only the daemon's own check is left.
    user.home.sh("chmod 711 . run; chmod 666 run/*.sock");
    assert!(!ask("os.seteuid(65534)").contains("hunter2"));
    assert_has(
        ask("with open('/proc/self/loginuid', 'w') as file: file.write('0')"),
        "another login session",
    );
}
