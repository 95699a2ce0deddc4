//! Looks into a project's container through its runtime.
//!
//! Host keys are learned this way and never over the network, where another process could answer
//! in the container's place.

use std::io::{self, Read};
use std::net::{Ipv4Addr, TcpStream};
use std::process::Command;
use std::time::Duration;

use super::Record;
use super::probe::{self, Probe};
use crate::{Error, ErrorKind, program};

/// Whether the project's container is running. It is not, if its runtime cannot be asked.
pub fn is_running(record: &Record) -> bool {
    Container::of(record)
        .and_then(|container| container.is_running())
        .unwrap_or(false)
}

/// The container that was last started for a project. It may have stopped since.
pub(super) struct Container<'a> {
    id: &'a str,
    record: &'a Record,
}

impl<'a> Container<'a> {
    pub(super) fn of(record: &'a Record) -> Result<Self, Error> {
        let Some(id) = &record.container else {
            let message = "the container has not been started";
            return Err(Error::new(ErrorKind::NotStarted, message).with_remedy("run: lace-ssh up"));
        };

        Ok(Self { id, record })
    }

    pub(super) fn is_running(&self) -> Result<bool, Error> {
        // The exit status is not checked: a container that is gone is simply not running.
        let mut command = self.command(&["inspect", "--format", "{{.State.Running}}"]);
        let output = program::output(&mut command)?;
        Ok(output.stdout.trim_ascii() == b"true")
    }

    /// The addresses on the host at which the container's sshd is published.
    pub(super) fn sshd_addresses(&self) -> Result<Vec<String>, Error> {
        let stdout = program::stdout(&mut self.command(&["port"]))?;

        // Each line looks like `2222/tcp -> 127.0.0.1:22425`.
        let prefix = format!("{}/tcp -> ", self.record.container_port);
        Ok(String::from_utf8_lossy(&stdout)
            .lines()
            .filter_map(|line| line.strip_prefix(&prefix))
            .map(String::from)
            .collect())
    }

    /// Reports on what a login as `user` depends on. This changes nothing.
    pub(super) fn probe(&self, user: &str) -> Result<Probe, Error> {
        self.run_probe(user, "look")
    }

    /// Hands `~/.ssh` to `user` if the runtime made it as root, and then probes.
    pub(super) fn repair_and_probe(&self, user: &str) -> Result<Probe, Error> {
        self.run_probe(user, "mend")
    }

    /// Runs `probe.sh` as root. It changes the container only if `mode` is `mend`.
    fn run_probe(&self, user: &str, mode: &str) -> Result<Probe, Error> {
        let mut command = self.command(&["exec", "-u", "0"]);
        // The second `sh` becomes `$0`, so that the script's arguments start at `$1`.
        command.args(["sh", "-c", probe::SCRIPT, "sh"]);
        command.args([user, &self.record.key_target, mode]);

        let stdout = program::stdout(&mut command)?;
        Ok(Probe::parse(&String::from_utf8_lossy(&stdout)))
    }

    /// The runtime with `arguments`, and then the container's id.
    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.record.runtime);
        command.args(arguments).arg(self.id);
        command
    }
}

/// Whether an SSH server answers on a loopback port.
///
/// A runtime accepts a connection even when nothing listens behind it, so this waits for the start
/// of the server's identification string (RFC 4253, section 4.2).
pub(super) fn sshd_answers(port: u16) -> bool {
    read_greeting(port).is_ok_and(|greeting| greeting == *b"SSH-")
}

fn read_greeting(port: u16) -> io::Result<[u8; 4]> {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
    stream.set_read_timeout(Some(GREETING_TIMEOUT))?;

    let mut greeting = [0; 4];
    stream.read_exact(&mut greeting)?;
    Ok(greeting)
}

const GREETING_TIMEOUT: Duration = Duration::from_secs(2);
