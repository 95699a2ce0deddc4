//! The real OpenSSH programs, kept away from the real `~/.ssh`.

use std::path::{Path, PathBuf};

use crate::{Daemon, Home, Run, wait_for};

/// An sshd on loopback that reads `.ssh/authorized_keys` in a scratch home.
#[derive(Debug)]
pub struct Sshd {
    /// Its TCP port.
    pub port: u16,
    /// The process.
    pub daemon: Daemon,
}

/// An ssh-agent of the test's own.
#[derive(Debug)]
pub struct SshAgent {
    socket: PathBuf,
    _daemon: Daemon,
}

impl Sshd {
    /// Starts one with `host_key` in `home`, and any further lines of configuration.
    pub fn start(home: &Home, host_key: &str, settings: &str) -> Self {
        let port = crate::free_port();
        let command = Self::command(
            home,
            host_key,
            &format!("ListenAddress 127.0.0.1:{port}\n{settings}"),
        );
        let daemon = home
            .command("sh")
            .args(["-c", &format!("exec {command} -D -e")])
            .daemon();
        daemon.expect("Server listening on");
        Self { port, daemon }
    }

    /// Writes a configuration, and gives the shell command that runs sshd on it.
    pub fn command(home: &Home, host_key: &str, settings: &str) -> String {
        let folder = home.path().display();
        let config = home.write(
            "sshd_config",
            format!(
                "{settings}\nHostKey {folder}/{host_key}\nAuthorizedKeysFile {folder}/.ssh/authorized_keys\n\
                 SetEnv HOME={folder}\nPermitUserRC no\nStrictModes no\nUsePAM no\nPidFile none\n\
                 PasswordAuthentication no\nKbdInteractiveAuthentication no\nPrintLastLog no\n"
            ),
        );
        format!(
            "{} -f {}",
            home.sh("command -v sshd").trim(),
            config.display()
        )
    }
}

impl SshAgent {
    /// Starts one, and has `ssh-add` load `keys` from `home`, with any certificates beside them.
    pub fn start(home: &Home, keys: &[&str]) -> Self {
        let socket = home.join("agent.sock");
        let daemon = home.command("ssh-agent").arg("-Da").arg(&socket).daemon();
        wait_for("the agent", || {
            std::os::unix::net::UnixStream::connect(&socket).ok()
        });
        home.command("ssh-add")
            .env("SSH_AUTH_SOCK", &socket)
            .args(keys)
            .run()
            .ok();
        Self {
            socket,
            _daemon: daemon,
        }
    }

    /// The value for `SSH_AUTH_SOCK`.
    pub fn socket(&self) -> &Path {
        &self.socket
    }
}

/// Arguments that confine `ssh` to `key` and `.ssh/known_hosts` in `home`.
///
/// ssh finds `~` in the password file, so setting `HOME` is not enough.
pub fn ssh_options(home: &Home, key: &str) -> Vec<String> {
    let settings = [
        &format!("UserKnownHostsFile={}", home.name(".ssh/known_hosts")),
        &format!("IdentityFile={}", home.name(key)),
        "GlobalKnownHostsFile=/dev/null",
        "IdentitiesOnly=yes",
        "IdentityAgent=none",
        "BatchMode=yes",
        "StrictHostKeyChecking=yes",
        "UpdateHostKeys=no",
        "KexAlgorithms=curve25519-sha256",
    ];
    ["-F/dev/null".into()]
        .into_iter()
        .chain(settings.map(|setting| format!("-o{setting}")))
        .collect()
}
