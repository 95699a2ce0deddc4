//! Looking into a running container through its runtime, which no network can stand in for.

use std::io::Read;
use std::net::{Ipv4Addr, TcpStream};
use std::process::Command;
use std::time::Duration;

use keymat::{KeyLine, PublicKey};

use super::Record;
use crate::{Error, program};

/// What `probe.sh` saw.
#[derive(Default)]
pub(super) struct Probe {
    /// The user's id and home, if the container has that user.
    pub(super) user: Option<(u32, String)>,
    /// authorized_keys, its folder and the home: each one's owner, and whether others can write to it.
    pub(super) owners: Vec<Option<(u32, bool)>>,
    pub(super) authorized_keys: Vec<u8>,
    pub(super) host_keys: Vec<PublicKey>,
}

impl Record {
    /// With `mend`, a `~/.ssh` that the runtime made as root is handed to `user`.
    pub(super) fn probe(&self, user: &str, mend: bool) -> Result<Probe, Error> {
        let script = [
            "sh",
            "-c",
            include_str!("probe.sh"),
            "sh",
            user,
            &self.target,
            if mend { "mend" } else { "look" },
        ];
        let output = program::stdout(self.runtime(&["exec", "-u", "0"])?.args(script))?;
        let mut probe = Probe::default();
        for (tag, rest) in String::from_utf8_lossy(&output)
            .lines()
            .filter_map(|line| line.split_once(' '))
        {
            match tag {
                "user" => {
                    probe.user = rest
                        .split_once(' ')
                        .and_then(|(uid, home)| Some((uid.parse().ok()?, home.into())))
                }
                "stat" => probe.owners.push(read_listing(rest)),
                "key" => probe.authorized_keys.extend(rest.bytes().chain([b'\n'])),
                "host" => {
                    let key = KeyLine::parse(rest.as_bytes())
                        .ok()
                        .map(|line| line.credential.key().clone());
                    probe
                        .host_keys
                        .extend(key.filter(|key| !probe.host_keys.contains(key)));
                }
                _ => {}
            }
        }
        Ok(probe)
    }

    pub(super) fn check_running(&self) -> Result<bool, Error> {
        let output =
            program::output(&mut self.runtime(&["inspect", "--format", "{{.State.Running}}"])?)?;
        Ok(output.stdout.trim_ascii() == b"true")
    }

    /// The addresses on which the container's sshd is published.
    pub(super) fn published(&self) -> Result<Vec<String>, Error> {
        let output = program::stdout(&mut self.runtime(&["port"])?)?;
        let start = format!("{}/tcp -> ", self.container_port);
        Ok(String::from_utf8_lossy(&output)
            .lines()
            .filter_map(|line| line.strip_prefix(&start))
            .map(String::from)
            .collect())
    }

    /// Whether an SSH server greets on the port. A runtime accepts a connection even when nothing is behind it.
    pub(super) fn greets(&self) -> bool {
        let greeting =
            TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).and_then(|mut stream| {
                let mut start = [0; 4];
                stream.set_read_timeout(Some(Duration::from_secs(2)))?;
                stream.read_exact(&mut start).map(|()| start)
            });
        greeting.is_ok_and(|start| start == *b"SSH-")
    }

    fn runtime(&self, arguments: &[&str]) -> Result<Command, Error> {
        let container = self.container.as_ref().ok_or_else(|| {
            Error::new("the container has not been started").remedied_by("run: lace-ssh up")
        })?;
        let mut command = Command::new(&self.runtime);
        command.args(arguments).arg(container);
        Ok(command)
    }
}

/// The owner in a line of `ls -ldn`, and whether the group or others can write.
fn read_listing(line: &str) -> Option<(u32, bool)> {
    let mut words = line.split_whitespace();
    let mode = words.next()?.as_bytes();
    Some((
        words.nth(1)?.parse().ok()?,
        [5, 8].iter().any(|&at| mode.get(at) == Some(&b'w')),
    ))
}
