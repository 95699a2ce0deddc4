use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::process::Stdio;
use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};
use safefs::{Lock, Printable};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Socket;
use super::peer::Peer;
use super::protocol::{
    Command, Got, Held, Listed, Payload, Relocked, Reply, Request, Unlocked, read_message,
};
use crate::{Context, Env, Error, Grant, Owner, Secret};

/// A daemon that [`prune`] stopped.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Pruned {
    /// Whose it was.
    pub owner: Owner,
    /// Its process id.
    pub pid: i32,
}

/// Stops the owner's daemon, or every owner's, and removes their sockets.
pub fn prune(context: &Context, every_owner: bool) -> Result<Vec<Pruned>, Error> {
    let own = Socket::new(context);
    let mut sockets = vec![own.clone()];
    if every_owner {
        // A long name may have sent its socket elsewhere, so each store is asked after too.
        let names = [
            (&own.folder, &*own.stem, ".sock"),
            (
                &context.home.join(".rhachet/keyrack"),
                "keyrack.host",
                ".age",
            ),
        ]
        .map(|(folder, start, end)| {
            let names = fs::read_dir(folder)
                .into_iter()
                .flatten()
                .flatten()
                .flat_map(|entry| entry.file_name().into_string());
            names
                .filter_map(|name| {
                    name.strip_prefix(start)?
                        .strip_suffix(end)?
                        .strip_prefix('.')?
                        .parse()
                        .ok()
                })
                .collect::<Vec<Owner>>()
        });
        let owners: std::collections::BTreeSet<_> = names
            .into_iter()
            .flatten()
            .chain([Owner::default()])
            .collect();
        sockets = owners
            .into_iter()
            .map(|owner| {
                Socket::new(&Context {
                    owner,
                    ..context.clone()
                })
            })
            .collect();
    }
    sockets
        .iter()
        .filter_map(|socket| socket.stop().transpose())
        .collect()
}

impl Socket {
    /// Starts the daemon if there is anything for it to hold.
    pub(crate) fn unlock(&self, grants: &[Grant], context: &Context) -> Result<(), Error> {
        let mut rest = grants;
        while !rest.is_empty() {
            // Even in base64 and escaped, a batch stays under the limit of a message.
            let mut size = 0;
            let fitting = rest.iter().take_while(|grant| {
                size += grant.secret().map_or(0, |secret| secret.expose().len()) + 512;
                size <= 2 << 20
            });
            let batch;
            (batch, rest) = rest.split_at(fitting.count().max(1));
            let send = || {
                self.call::<Unlocked>(
                    Command::Unlock,
                    Payload {
                        keys: Some(batch.into()),
                        ..Payload::default()
                    },
                )
            };
            // A daemon that was idle may leave just as it is called.
            if !matches!(send(), Ok(Some(_))) {
                self.start(context)?;
                send()?.ok_or_else(|| self.failed("it stopped as soon as it had started"))?;
            }
        }
        Ok(())
    }

    pub(crate) fn get(&self, slugs: Vec<String>) -> Result<Vec<Grant>, Error> {
        if slugs.is_empty() {
            return Ok(Vec::new());
        }
        let got: Option<Got> = self.call(
            Command::Get,
            Payload {
                slugs: Some(slugs),
                ..Payload::default()
            },
        )?;
        Ok(got.map(|got| got.keys).unwrap_or_default())
    }

    pub(crate) fn relock(
        &self,
        slugs: Option<Vec<String>>,
        env: Option<Env>,
    ) -> Result<Vec<String>, Error> {
        // To the original's daemon, an empty list may mean everything.
        if slugs.as_ref().is_some_and(Vec::is_empty) {
            return Ok(Vec::new());
        }
        let payload = Payload {
            slugs,
            env: env.map(|env| env.to_string()),
            ..Payload::default()
        };
        Ok(self
            .call::<Relocked>(Command::Relock, payload)?
            .map(|done| done.relocked)
            .unwrap_or_default())
    }

    pub(crate) fn status(&self) -> Result<Option<Vec<Held>>, Error> {
        Ok(self
            .call::<Listed>(Command::Status, Payload::default())?
            .map(|listed| listed.keys))
    }

    /// `None` if no daemon listens, whether or not one left its socket behind.
    pub(super) fn connect(&self) -> Result<Option<(UnixStream, Peer)>, Error> {
        use io::ErrorKind::{ConnectionRefused, NotADirectory, NotFound};
        match UnixStream::connect(self.path()) {
            Err(error) if matches!(error.kind(), NotFound | ConnectionRefused | NotADirectory) => {
                Ok(None)
            }
            stream => stream
                .and_then(|stream| Peer::of(&stream).map(|peer| Some((stream, peer))))
                .map_err(|error| self.failed(error)),
        }
    }

    fn call<T: DeserializeOwned>(
        &self,
        command: Command,
        payload: Payload,
    ) -> Result<Option<T>, Error> {
        let Some((mut stream, _)) = self.connect()? else {
            return Ok(None);
        };
        let request = Secret::json_of(
            &Request {
                command,
                payload: Some(payload),
            },
            false,
        );
        let mut exchange = || {
            stream.set_read_timeout(Some(PATIENCE))?;
            stream.set_write_timeout(Some(PATIENCE))?;
            stream.write_all(request.expose())?;
            read_message(&stream)
        };
        let reply = exchange().map_err(|error| match error.kind() {
            io::ErrorKind::WouldBlock => self.failed("it does not answer"),
            _ => self.failed(error),
        })?;
        match serde_json::from_slice(reply.expose()) {
            Ok(Reply {
                success: true,
                data: Some(data),
                ..
            }) => Ok(Some(data)),
            Ok(Reply {
                error: Some(why), ..
            }) => Err(self.failed(Printable::excerpt(why.as_bytes()))),
            _ => Err(self.failed("its reply is malformed")),
        }
    }

    /// Whoever holds the lock starts the daemon, and the others find it running.
    fn start(&self, context: &Context) -> Result<(), Error> {
        self.prepare()?;
        let _lock = Lock::acquire(&self.file("lock"))?;
        if self.connect()?.is_some() {
            return Ok(());
        }
        let command = context
            .daemon
            .ok_or_else(|| self.failed("it is not running"))?;
        let child = command(context).and_then(|mut command| {
            command
                .current_dir("/")
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(Stdio::piped())
                .spawn()
        });
        let (mut child, started) = (child.map_err(|error| self.failed(error))?, Instant::now());
        while self.connect()?.is_none() {
            if started.elapsed() > PATIENCE || !matches!(child.try_wait(), Ok(None)) {
                _ = child.kill();
                let said = child
                    .wait_with_output()
                    .map(|output| output.stderr)
                    .unwrap_or_default();
                return Err(self.failed(format_args!(
                    "it did not start: {}",
                    Printable(said.trim_ascii())
                )));
            }
            thread::sleep(Duration::from_micros(500));
        }
        Ok(())
    }

    fn stop(&self) -> Result<Option<Pruned>, Error> {
        // The socket says who listens; a pid file could name a process that has since taken its number.
        let pid = self.connect()?.map(|(_, peer)| peer.pid);
        if let Some(process) = pid.filter(|&pid| pid > 0).and_then(Pid::from_raw) {
            // Relocking wipes the values, which dying alone would not.
            _ = self.relock(None, None);
            kill_process(process, Signal::KILL).map_err(|error| self.failed(error))?;
            let started = Instant::now();
            while matches!(self.connect(), Ok(Some(_))) && started.elapsed() < PATIENCE {
                thread::sleep(Duration::from_millis(1));
            }
        }
        for extension in ["sock", "pid", "lock"] {
            _ = fs::remove_file(self.file(extension));
        }
        Ok(pid.map(|pid| Pruned {
            owner: self.owner.clone(),
            pid,
        }))
    }

    fn failed(&self, why: impl std::fmt::Display) -> Error {
        Error::system(format_args!(
            "the daemon at {} failed: {why}",
            Printable::path(&self.path())
        ))
        .remedied_by(format_args!(
            "stop it with: keyrack daemon prune{}",
            self.owner.flag()
        ))
    }
}

const PATIENCE: Duration = Duration::from_secs(10);
