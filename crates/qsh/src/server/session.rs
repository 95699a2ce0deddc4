//! One session on the server: reads the client's request, holds it to the terms on which the key
//! was admitted, and sees the command through to its end.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::time::Duration;

use authkeys::{Grant, Terms};
use challenge::MessageError;
use safefs::Printable;
use tokio::time::timeout;

use super::Server;
use super::launch::{Io, Launch};
use super::process::Process;
use super::relay::relay;
use crate::session::{Exit, Hello, Message, Refusal, Terminal};
use crate::transport::{Channel, Close, Error, Event, Login, Service};

impl Server {
    pub(super) async fn run_session(&self, login: Login<Box<Grant>>) -> Result<(), Error> {
        let Login {
            mut channel,
            credential,
            grant,
        } = login;
        let hello = read_hello(&mut channel).await?;

        let (mut process, io) = match self.start_command(&hello, &grant.terms, &channel) {
            Ok(started) => started,
            Err(error) => {
                self.log(Event::Refused(channel.peer(), &credential, &error));
                Message::Refused(error.refusal())
                    .write(&mut channel.send)
                    .await?;
                channel.finish(Close::Done).await;
                return Ok(());
            }
        };

        let exit = match relay_while_connected(&mut process, io, &mut channel).await {
            Ok(exit) => exit,
            Err(error) => {
                drop(channel);
                process.hang_up().await;
                return Err(error);
            }
        };
        Message::Exit(exit).write(&mut channel.send).await?;

        // The client may still be reading output, and closes when it has it all.
        channel.closed().await;
        Ok(())
    }

    /// Starts what the client asked for, as far as `terms` allow it.
    fn start_command(
        &self,
        hello: &Hello,
        terms: &Terms,
        channel: &Channel,
    ) -> Result<(Process, Io), StartError> {
        let account = &self.config.account;
        if let Some(user) = &hello.user
            && *user != account.name
        {
            return Err(StartError::WrongUser {
                requested: Printable::excerpt(user.as_bytes()),
                actual: account.name.clone(),
            });
        }

        // As in sshd, a key with `no-pty` still runs its command, but without a terminal.
        let terminal = if terms.permissions.pty {
            hello.terminal.as_ref()
        } else {
            None
        };
        let launch = Launch {
            account,
            command: terms.forced_command.as_deref().or(hello.command.as_deref()),
            environment: session_environment(hello, terminal, terms, channel),
        };

        let started = match terminal {
            Some(terminal) => launch.with_terminal(terminal.size),
            None => launch.with_pipes(),
        };
        started.map_err(|source| StartError::Spawn {
            shell: account.shell.clone(),
            source,
        })
    }
}

/// Why a command was not started. This goes to the log, and the client gets only a [`Refusal`].
#[derive(Debug, thiserror::Error)]
enum StartError {
    #[error("asked for user \"{requested}\", but this server runs as {actual}")]
    WrongUser { requested: String, actual: String },
    #[error("cannot start {}: {source}", Printable::path(.shell))]
    Spawn { shell: PathBuf, source: io::Error },
}

impl StartError {
    fn refusal(&self) -> Refusal {
        match self {
            Self::WrongUser { .. } => Refusal::WrongUser,
            Self::Spawn { .. } => Refusal::Failed,
        }
    }
}

async fn read_hello(channel: &mut Channel) -> Result<Hello, Error> {
    let Ok(message) = timeout(HELLO_TIMEOUT, Message::read(&mut channel.receive)).await else {
        return Err(Error::TimedOut);
    };

    match message? {
        Message::Hello(hello) => Ok(hello),
        _ => Err(MessageError::Malformed.into()),
    }
}

/// Relays the command's input and output until it ends or the connection is lost.
async fn relay_while_connected(
    process: &mut Process,
    io: Io,
    channel: &mut Channel,
) -> Result<Exit, Error> {
    let Channel {
        connection,
        send,
        receive,
        ..
    } = channel;

    // A command on a terminal needs no signal from us, because closing the terminal hangs up on it.
    let piped_group = match io {
        Io::Pipes(_) => process.group(),
        Io::Terminal(_) => None,
    };
    let connection_lost = async {
        let reason = connection.closed().await;
        // This must happen before `relay` is dropped and closes the command's stdin. Otherwise the
        // command would take an input that was cut off for a complete one.
        if let Some(group) = piped_group {
            group.hang_up();
        }
        reason
    };

    // Biased, so that a lost connection is handled here before `relay` can react to it.
    tokio::select! {
        biased;
        reason = connection_lost => Err(reason.into()),
        exit = relay(process, io, connection, send, receive) => exit,
    }
}

/// The variables that describe this session. The `SSH_` ones are as sshd sets them.
fn session_environment(
    hello: &Hello,
    terminal: Option<&Terminal>,
    terms: &Terms,
    channel: &Channel,
) -> Vec<(OsString, OsString)> {
    let mut environment = Vec::new();

    // A variable such as `LD_PRELOAD` would let a client escape a forced command, so only the one
    // that git needs is taken.
    for (name, value) in &hello.environment {
        if name == "GIT_PROTOCOL" && is_plain_word(value) {
            environment.push((name.into(), value.into()));
        }
    }

    if let Some(terminal) = terminal
        && is_plain_word(&terminal.name)
    {
        environment.push(("TERM".into(), terminal.name.as_str().into()));
    }

    if terms.forced_command.is_some()
        && let Some(original) = &hello.command
    {
        let original = OsStr::from_bytes(original);
        environment.push(("SSH_ORIGINAL_COMMAND".into(), original.into()));
    }

    let peer = channel.peer();
    let local = channel.local();
    let client = format!("{} {} {}", peer.ip(), peer.port(), local.port());
    let connection = format!(
        "{} {} {} {}",
        peer.ip(),
        peer.port(),
        local.ip(),
        local.port()
    );
    environment.push(("SSH_CLIENT".into(), client.into()));
    environment.push(("SSH_CONNECTION".into(), connection.into()));

    environment
}

/// Whether a client's value is a short word that no program could take for a path or for code.
fn is_plain_word(value: &str) -> bool {
    (1..=MAX_WORD_LENGTH).contains(&value.len())
        && value
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.+=:".contains(&byte))
}

const HELLO_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_WORD_LENGTH: usize = 128;
