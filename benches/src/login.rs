//! `qsh-auth` beside `ssh` and `sshd` on loopback, with the same Ed25519 keys and the same shell.

use std::process::Command;

use testkit::{Daemon, Home, Key, Run, Sshd};

use crate::measure::{command_medians, peak_memory, peak_memory_of, program};
use crate::table;

pub(crate) fn connect() {
    let servers = Servers::start();
    let mut ours = servers.qsh_client("true");
    let mut ssh = servers.ssh_client("true");

    let times = command_medians(101, [&mut ours, &mut ssh]);
    table::comparison("Connect and run `true`", "ssh with curve25519", times);
}

pub(crate) fn stream() {
    const WRITE_1_GB: &str = "head -c 1000000000 /dev/zero";

    let servers = Servers::start();
    let mut ours = servers.qsh_client(WRITE_1_GB);
    let mut ssh = servers.ssh_client(WRITE_1_GB);

    let times = command_medians(7, [&mut ours, &mut ssh]);
    table::comparison("1 GB through stdout", "ssh with aes128-gcm", times);

    let client_memory = peak_memory(&servers.home, &ours);
    table::size("The client's peak memory for that", client_memory);
    let server_memory = peak_memory_of(servers.qsh.id());
    table::size("The server's peak memory for that", server_memory);
}

/// Our server and sshd, sharing one home folder.
struct Servers {
    home: Home,
    qsh: Daemon,
    sshd: Sshd,
}

impl Servers {
    fn start() -> Self {
        let host_key = Key::new(1);
        let user_key = Key::new(2);

        let home = Home::new();
        home.write("host", host_key.private_file());
        home.write(".ssh/id_ed25519", user_key.private_file());
        home.write(".ssh/authorized_keys", user_key.to_string());
        home.write(".ssh/known_hosts", format!("* {host_key}"));

        let qsh = home
            .command(program("qsh-auth"))
            .args(["serve", "--port", "0", "--host-key", "host"])
            .daemon();
        let sshd = Sshd::start(&home, "host", "");
        Self { home, qsh, sshd }
    }

    fn qsh_client(&self, remote_command: &str) -> Command {
        let address = self.qsh.expect("listening on ");

        let mut client = self.home.command(program("qsh-auth"));
        client.args(["connect", &address, remote_command]);
        client
    }

    fn ssh_client(&self, remote_command: &str) -> Command {
        let mut client = self.home.command("ssh");
        client
            .args(testkit::ssh_options(&self.home, ".ssh/id_ed25519"))
            .args(["-c", "aes128-gcm@openssh.com"])
            .args(["-p", &self.sshd.port.to_string()])
            .args(["127.0.0.1", remote_command]);
        client
    }
}
