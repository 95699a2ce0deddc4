//! The real OpenSSH programs, kept away from the real `~/.ssh`.

use std::os::unix::net::UnixStream;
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

impl Sshd {
    /// Starts sshd with the file `host_key` in `home`. `settings` are more lines for sshd_config.
    pub fn start(home: &Home, host_key: &str, settings: &str) -> Self {
        let port = crate::free_port();
        let settings = format!("ListenAddress 127.0.0.1:{port}\n{settings}");
        let sshd = Self::command(home, host_key, &settings);

        // -D keeps it in the foreground, and -e makes it log to stderr.
        let script = format!("exec {sshd} -D -e");
        let daemon = home.command("sh").args(["-c", &script]).daemon();
        daemon.expect("Server listening on");

        Self { port, daemon }
    }

    /// Writes an sshd_config in `home`, and returns the shell command that runs sshd with it.
    pub fn command(home: &Home, host_key: &str, settings: &str) -> String {
        let folder = home.path().display();
        // The caller's settings come first, since sshd uses the first value of a keyword.
        let config = format!(
            "{settings}\n\
             HostKey {folder}/{host_key}\n\
             AuthorizedKeysFile {folder}/.ssh/authorized_keys\n\
             SetEnv HOME={folder}\n\
             PermitUserRC no\n\
             StrictModes no\n\
             UsePAM no\n\
             PidFile none\n\
             PasswordAuthentication no\n\
             KbdInteractiveAuthentication no\n\
             PrintLastLog no\n"
        );
        let config_path = home.write("sshd_config", config);

        // sshd refuses to start unless it is run by its absolute path.
        let sshd = home.sh("command -v sshd");
        format!("{} -f {}", sshd.trim(), config_path.display())
    }
}

/// A real ssh-agent that belongs to one test.
#[derive(Debug)]
pub struct SshAgent {
    socket: PathBuf,
    _daemon: Daemon,
}

impl SshAgent {
    /// Starts an agent, and adds the files `keys` in `home`, with any certificates beside them.
    pub fn start(home: &Home, keys: &[&str]) -> Self {
        let socket = home.join("agent.sock");
        let daemon = home.command("ssh-agent").arg("-Da").arg(&socket).daemon();
        // Connecting fails until the agent listens.
        wait_for("the agent", || UnixStream::connect(&socket).ok());

        let mut ssh_add = home.command("ssh-add");
        ssh_add.env("SSH_AUTH_SOCK", &socket).args(keys).run().ok();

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

    let mut arguments = vec!["-F/dev/null".to_owned()];
    for setting in settings {
        arguments.push(format!("-o{setting}"));
    }
    arguments
}
