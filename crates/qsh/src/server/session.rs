//! One session: Hello, the grant's terms, and the bytes in between.

use std::ffi::{OsStr, OsString};
use std::future::pending;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use authkeys::{Grant, Terms};
use bytes::BytesMut;
use challenge::MessageError;
use pty_process::{OwnedReadPty, OwnedWritePty};
use quinn::{Connection, RecvStream, SendStream};
use safefs::Printable;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::Server;
use super::process::{Io, Launch, Process};
use crate::session::{Exit, Hello, Message, Refusal};
use crate::transport::{Channel, Close, Error, Event, Login, Service};

impl Server {
    pub(super) async fn session(&self, login: Login<Box<Grant>>) -> Result<(), Error> {
        let Login {
            mut channel,
            credential,
            grant,
        } = login;
        let first = timeout(HELLO_TIMEOUT, Message::read(&mut channel.receive)).await;
        let Message::Hello(hello) = first.map_err(|_| Error::TimedOut)?? else {
            return Err(MessageError::Malformed.into());
        };
        let (mut process, io) = match self.start(&hello, &grant.terms, &channel) {
            Ok(started) => started,
            Err((refusal, why)) => {
                self.log(Event::Refused(channel.peer(), &credential, &why));
                Message::Refused(refusal).write(&mut channel.send).await?;
                channel.finish(Close::Done).await;
                return Ok(());
            }
        };
        let Channel {
            connection,
            send,
            receive,
            ..
        } = &mut channel;
        let hang_up = process.early_hang_up(&io);
        let exit = tokio::select! {
            biased;
            lost = async { (connection.closed().await, hang_up()).0 } => Err(lost.into()),
            exit = relay(&mut process, io, connection, send, receive) => exit,
        };
        match exit {
            Ok(exit) => Message::Exit(exit).write(send).await?,
            Err(error) => {
                drop(channel);
                process.hang_up().await;
                return Err(error);
            }
        }
        // The client may still be reading output, and closes when it has it all.
        channel.closed().await;
        Ok(())
    }

    fn start(
        &self,
        hello: &Hello,
        terms: &Terms,
        channel: &Channel,
    ) -> Result<(Process, Io), (Refusal, String)> {
        let account = &self.config.account;
        if let Some(user) = hello.user.as_ref().filter(|&user| *user != account.name) {
            let user = Printable::excerpt(user.as_bytes());
            let why = format!(
                "asked for user \"{user}\", but this server runs as {}",
                account.name
            );
            return Err((Refusal::WrongUser, why));
        }
        let terminal = hello.terminal.as_ref().filter(|_| terms.permissions.pty);
        let mut environment: Vec<(OsString, OsString)> = Vec::new();
        let mut set = |name: &str, value: &OsStr| environment.push((name.into(), value.into()));
        for (name, value) in &hello.environment {
            if name == "GIT_PROTOCOL" && is_plain(value) {
                set(name, value.as_ref());
            }
        }
        if let Some(terminal) = terminal.filter(|terminal| is_plain(&terminal.name)) {
            set("TERM", terminal.name.as_ref());
        }
        if let (Some(_), Some(original)) = (&terms.forced_command, &hello.command) {
            set("SSH_ORIGINAL_COMMAND", OsStr::from_bytes(original));
        }
        let (peer, local) = (channel.peer(), channel.local());
        let client = format!("{} {}", peer.ip(), peer.port());
        set("SSH_CLIENT", format!("{client} {}", local.port()).as_ref());
        set(
            "SSH_CONNECTION",
            format!("{client} {} {}", local.ip(), local.port()).as_ref(),
        );

        let command = terms.forced_command.as_deref().or(hello.command.as_deref());
        let launch = Launch {
            account,
            command,
            environment,
        };
        let started = match terminal {
            Some(terminal) => launch.with_terminal(terminal.size),
            None => launch.with_pipes(),
        };
        let shell = Printable::path(&account.shell);
        started.map_err(|error| (Refusal::Failed, format!("cannot start {shell}: {error}")))
    }
}

/// Whether a client's value is a short word that no program could take for a path or code.
fn is_plain(value: &str) -> bool {
    (1..=128).contains(&value.len())
        && value
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_.+=:".contains(&byte))
}

/// Moves bytes until the command has ended and all its output is on its way.
async fn relay(
    process: &mut Process,
    io: Io,
    connection: &Connection,
    control_out: &mut SendStream,
    control_in: &mut RecvStream,
) -> Result<Exit, Error> {
    Message::HelloAck {
        terminal: matches!(io, Io::Terminal(_)),
    }
    .write(control_out)
    .await?;
    let (stdout, stderr) = (connection.open_uni().await?, connection.open_uni().await?);
    let exit = match io {
        Io::Pipes(input, output, errors) => {
            let outputs = async {
                tokio::join!(send_all(output, stdout), send_all(errors, stderr));
                process.wait().await
            };
            let inputs = async {
                feed_pipe(connection, input).await;
                pending().await
            };
            tokio::select! { exit = outputs => exit, never = inputs => never }
        }
        Io::Terminal(pty) => {
            drop(stderr);
            let (output, input) = pty.into_split();
            let input = Mutex::new(input);
            let inputs = async {
                tokio::join!(
                    feed_terminal(connection, &input),
                    resize(control_in, &input)
                );
                pending().await
            };
            tokio::select! { exit = send_terminal(process, output, stdout) => exit, never = inputs => never }
        }
    };
    exit.map_err(|error| Error::Lost(format!("cannot wait for the command: {error}")))
}

/// Returning closes the pipe, so a command whose reader has gone gets SIGPIPE.
async fn send_all(mut pipe: impl AsyncRead + Unpin, mut stream: SendStream) {
    let mut buffer = BytesMut::new();
    loop {
        if buffer.capacity() < MIN_READ {
            buffer = BytesMut::with_capacity(CHUNK);
        }
        if !matches!(pipe.read_buf(&mut buffer).await, Ok(1..))
            || stream.write_chunk(buffer.split().freeze()).await.is_err()
        {
            return;
        }
    }
}

/// A background job can hold a terminal open for ever, so the shell's exit ends the output.
async fn send_terminal(
    process: &mut Process,
    mut pty: OwnedReadPty,
    mut stream: SendStream,
) -> io::Result<Exit> {
    let mut buffer = vec![0; MIN_READ];
    let exit = loop {
        tokio::select! {
            exit = process.wait() => break exit?,
            read = pty.read(&mut buffer) => match read {
                // With no reader left, the output is dropped, lest the command block on it.
                Ok(count @ 1..) => _ = stream.write_all(&buffer[..count]).await,
                _ => return process.wait().await,
            },
        }
    };
    let (mut patience, mut room) = (Duration::from_millis(200), CHUNK);
    while room > 0 {
        let started = Instant::now();
        let Ok(Ok(count @ 1..)) = timeout(patience, pty.read(&mut buffer)).await else {
            break;
        };
        patience = patience.saturating_sub(started.elapsed());
        room = room.saturating_sub(count);
        _ = stream.write_all(&buffer[..count]).await;
    }
    Ok(exit)
}

async fn feed_pipe(connection: &Connection, mut pipe: impl AsyncWrite + Unpin) {
    let Ok(mut stream) = connection.accept_uni().await else {
        return pending().await;
    };
    let mut buffer = vec![0; 64 << 10];
    loop {
        match stream.read(&mut buffer).await {
            Ok(Some(count)) if pipe.write_all(&buffer[..count]).await.is_ok() => {}
            Ok(_) => return,
            // Input that was cut off must not look complete. The hang-up follows.
            Err(_) => return pending().await,
        }
    }
}

async fn feed_terminal(connection: &Connection, pty: &Mutex<OwnedWritePty>) -> Option<()> {
    let mut stream = connection.accept_uni().await.ok()?;
    let mut mid_line = false;
    while let Some(chunk) = stream.read_chunk(MIN_READ, true).await.ok()? {
        mid_line = !matches!(chunk.bytes.last(), Some(b'\n' | b'\r'));
        pty.lock().await.write_all(&chunk.bytes).await.ok()?;
    }
    // Ctrl-D is a terminal's end of input. In the middle of a line, the first only ends that.
    pty.lock()
        .await
        .write_all(if mid_line { b"\x04\x04" } else { b"\x04" })
        .await
        .ok()
}

async fn resize(control: &mut RecvStream, pty: &Mutex<OwnedWritePty>) {
    while let Ok(message) = Message::read(control).await {
        if let Message::Resize(size) = message {
            _ = pty
                .lock()
                .await
                .resize(pty_process::Size::new(size.rows, size.columns));
        }
    }
}

const HELLO_TIMEOUT: Duration = Duration::from_secs(30);
const CHUNK: usize = 256 << 10;
const MIN_READ: usize = 16 << 10;
