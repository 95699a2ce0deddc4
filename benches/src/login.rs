//! `qsh-auth` beside `ssh` and `sshd` on loopback, with the same Ed25519 keys and the same shell.

use std::process::Command;

use testkit::{Daemon, Home, Key, Run, Sshd};

use crate::measure::{compare, memory_row, peak_memory, peak_memory_of, program};

struct Servers {
    home: Home,
    ours: Daemon,
    sshd: Sshd,
}

impl Servers {
    fn start() -> Self {
        let home = Home::new();
        home.write("host", Key::new(1).private_file());
        home.write(".ssh/id_ed25519", Key::new(2).private_file());
        home.write(".ssh/authorized_keys", Key::new(2).to_string());
        home.write(".ssh/known_hosts", format!("* {}", Key::new(1)));
        let ours = home
            .command(program("qsh-auth"))
            .args(["serve", "--port", "0", "--host-key", "host"])
            .daemon();
        Self {
            sshd: Sshd::start(&home, "host", ""),
            home,
            ours,
        }
    }

    fn clients(&self, command: &str) -> [Command; 2] {
        let (mut ours, mut ssh) = (
            self.home.command(program("qsh-auth")),
            self.home.command("ssh"),
        );
        ours.args(["connect", &self.ours.expect("listening on "), command]);
        ssh.args(testkit::ssh_options(&self.home, ".ssh/id_ed25519"));
        ssh.args([
            "-c",
            "aes128-gcm@openssh.com",
            "-p",
            &self.sshd.port.to_string(),
            "127.0.0.1",
            command,
        ]);
        [ours, ssh]
    }
}

pub(crate) fn connect() {
    let servers = Servers::start();
    let [mut ours, mut ssh] = servers.clients("true");
    compare(
        "Connect and run `true`",
        101,
        &mut ours,
        "ssh with curve25519",
        &mut ssh,
    );
}

pub(crate) fn stream() {
    let servers = Servers::start();
    let [mut ours, mut ssh] = servers.clients("head -c 1000000000 /dev/zero");
    compare(
        "1 GB through stdout",
        7,
        &mut ours,
        "ssh with aes128-gcm",
        &mut ssh,
    );
    memory_row(
        "The client's peak memory for that",
        peak_memory(&servers.home, &ours),
    );
    memory_row(
        "The server's peak memory for that",
        peak_memory_of(servers.ours.id()),
    );
}
