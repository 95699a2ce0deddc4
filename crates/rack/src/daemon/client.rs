//! Sends requests to the daemon, and starts it when there is something for it to hold.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use safefs::{Lock, Printable};
use serde::de::DeserializeOwned;

use super::protocol::{
    Command, GetReply, Held, Payload, RelockReply, Reply, Request, StatusReply, UnlockReply,
    read_message,
};
use super::socket::Socket;
use crate::{Context, Env, Error, Grant, Secret};

/// A client of one owner's daemon. To it, a daemon that is not running holds no keys.
#[derive(Debug)]
pub(crate) struct Client {
    pub(super) socket: Socket,
}

impl Client {
    pub(crate) fn new(context: &Context) -> Self {
        Self {
            socket: Socket::new(context),
        }
    }

    pub(crate) fn socket_path(&self) -> PathBuf {
        self.socket.path()
    }

    /// Hands keys to the daemon, and starts it if need be.
    pub(crate) fn unlock(&self, grants: &[Grant], context: &Context) -> Result<(), Error> {
        let mut remaining = grants;
        while !remaining.is_empty() {
            let (batch, rest) = remaining.split_at(batch_length(remaining));
            self.unlock_batch(batch, context)?;
            remaining = rest;
        }
        Ok(())
    }

    fn unlock_batch(&self, grants: &[Grant], context: &Context) -> Result<(), Error> {
        // An idle daemon may exit just as it is called, so an error also leads to a second try.
        if let Ok(Some(_)) = self.send_unlock(grants) {
            return Ok(());
        }

        self.start(context)?;
        match self.send_unlock(grants)? {
            Some(_) => Ok(()),
            None => Err(self.socket.error("it stopped as soon as it had started")),
        }
    }

    fn send_unlock(&self, grants: &[Grant]) -> Result<Option<UnlockReply>, Error> {
        let payload = Payload {
            keys: Some(grants.into()),
            ..Payload::default()
        };
        self.call(Command::Unlock, payload)
    }

    /// Returns those of `slugs` that are unlocked, with their values.
    pub(crate) fn get(&self, slugs: Vec<String>) -> Result<Vec<Grant>, Error> {
        if slugs.is_empty() {
            return Ok(Vec::new());
        }

        let payload = Payload {
            slugs: Some(slugs),
            ..Payload::default()
        };
        match self.call(Command::Get, payload)? {
            Some(GetReply { keys }) => Ok(keys),
            None => Ok(Vec::new()),
        }
    }

    /// Locks `slugs`, or else all keys of `env`, or else all keys. Returns those that it locked.
    pub(crate) fn relock(
        &self,
        slugs: Option<Vec<String>>,
        env: Option<Env>,
    ) -> Result<Vec<String>, Error> {
        // The original tool's daemon may take an empty list to mean everything.
        if slugs.as_ref().is_some_and(Vec::is_empty) {
            return Ok(Vec::new());
        }

        let payload = Payload {
            slugs,
            env: env.map(|env| env.to_string()),
            ..Payload::default()
        };
        match self.call(Command::Relock, payload)? {
            Some(RelockReply { relocked }) => Ok(relocked),
            None => Ok(Vec::new()),
        }
    }

    /// Lists the unlocked keys, or returns `None` if no daemon is running.
    pub(crate) fn status(&self) -> Result<Option<Vec<Held>>, Error> {
        let reply: Option<StatusReply> = self.call(Command::Status, Payload::default())?;
        Ok(reply.map(|reply| reply.keys))
    }

    /// Sends one request. Returns `None` if no daemon is running.
    fn call<T: DeserializeOwned>(
        &self,
        command: Command,
        payload: Payload,
    ) -> Result<Option<T>, Error> {
        let Some((stream, _)) = self.socket.connect()? else {
            return Ok(None);
        };

        let payload = Some(payload);
        let request = Secret::compact_json(&Request { command, payload });
        let reply = exchange(&stream, &request).map_err(|error| match error.kind() {
            // This is how a socket reports its timeout on Unix.
            io::ErrorKind::WouldBlock => self.socket.error("it does not answer").with_source(error),
            _ => self.socket.io_error(error),
        })?;

        // serde's error is dropped because it may quote a value.
        match serde_json::from_slice(reply.expose()) {
            Ok(Reply {
                success: true,
                data: Some(data),
                ..
            }) => Ok(Some(data)),
            Ok(Reply {
                error: Some(message),
                ..
            }) => Err(self.socket.error(Printable::excerpt(message.as_bytes()))),
            _ => Err(self.socket.error("its reply is malformed")),
        }
    }

    /// Starts the daemon, unless it is running, and waits until it listens.
    fn start(&self, context: &Context) -> Result<(), Error> {
        // Of several commands, the first to get the lock starts it, and the rest find it running.
        self.socket.prepare_folder()?;
        let _lock = Lock::acquire(&self.socket.lock_path())?;
        if self.socket.is_listening()? {
            return Ok(());
        }

        let mut child = self.spawn(context)?;
        let started = Instant::now();
        while !self.socket.is_listening()? {
            let is_running = matches!(child.try_wait(), Ok(None));
            if !is_running || started.elapsed() > TIMEOUT {
                return Err(self.abandon(child));
            }
            thread::sleep(Duration::from_micros(500));
        }
        Ok(())
    }

    fn spawn(&self, context: &Context) -> Result<Child, Error> {
        let Some(make_command) = context.daemon else {
            return Err(self.socket.error("it is not running"));
        };

        let mut command = make_command(context).map_err(|error| self.socket.io_error(error))?;
        command
            .current_dir("/")
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(|error| self.socket.io_error(error))
    }

    /// Stops a daemon that did not come up, and returns an error with whatever it printed.
    fn abandon(&self, mut child: Child) -> Error {
        // The failure to start is what gets reported, whether or not these two steps work.
        let _ = child.kill();
        let stderr = match child.wait_with_output() {
            Ok(output) => output.stderr,
            Err(_) => Vec::new(),
        };

        let stderr = Printable(stderr.trim_ascii());
        self.socket
            .error(format_args!("it did not start: {stderr}"))
    }
}

fn exchange(mut stream: &UnixStream, request: &Secret) -> io::Result<Secret> {
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    stream.write_all(request.expose())?;
    read_message(stream)
}

/// How many of `grants` go in the next request. It is at least one, unless there are none.
fn batch_length(grants: &[Grant]) -> usize {
    let mut size = 0;
    for (index, grant) in grants.iter().enumerate() {
        size += GRANT_OVERHEAD + grant.secret().map_or(0, |secret| secret.expose().len());
        if size > MAX_BATCH_SIZE {
            return index.max(1);
        }
    }
    grants.len()
}

/// How long the daemon may take to start, to answer or to stop.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

/// The most bytes of grants in one request. Even when the values are escaped and repeated in
/// base64, such a batch fits in one message.
const MAX_BATCH_SIZE: usize = 2 * 1024 * 1024;
/// An allowance for the fields of a grant other than its value.
const GRANT_OVERHEAD: usize = 512;
