//! What follows the login on the client: starting a command, and running it to its end.

use std::convert::Infallible;
use std::future::pending;
use std::io::{self, Read, Write};
use std::time::Duration;

use challenge::MessageError;
use keymat::Credential;
use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::timeout;

use super::{Streams, streams};
use crate::session::{Exit, Hello, Message, Refusal, Size};
use crate::transport::{Channel, Close, Error, close_and_flush};

/// A connection on which both ends are proven.
#[derive(Debug)]
pub struct Client {
    pub(super) channel: Channel,
    pub(super) host: Credential,
    pub(super) user: Credential,
}

/// A command that has started.
#[derive(Debug)]
pub struct Session {
    channel: Channel,
    has_terminal: bool,
    resize_sender: UnboundedSender<Size>,
    resizes: UnboundedReceiver<Size>,
}

/// Why a command's result is not known.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SessionError {
    /// The connection failed.
    #[error(transparent)]
    Transport(#[from] Error),
    /// The server did not start the command.
    #[error(transparent)]
    Refused(Refusal),
    /// The local input failed.
    #[error("cannot read the input: {0}")]
    Input(#[source] io::Error),
    /// A local output failed.
    #[error("cannot write the output: {0}")]
    Output(#[source] io::Error),
    /// The caller stopped the session.
    #[error("interrupted")]
    Interrupted,
}

impl Client {
    /// The host key or certificate that the server proved.
    pub fn host(&self) -> &Credential {
        &self.host
    }

    /// The user's key or certificate that the server accepted.
    pub fn user(&self) -> &Credential {
        &self.user
    }

    /// Asks the server to start a command.
    pub async fn start(self, hello: Hello) -> Result<Session, SessionError> {
        let mut channel = self.channel;
        Message::Hello(hello).write(&mut channel.send).await?;

        let answer = timeout(ACK_TIMEOUT, Message::read(&mut channel.receive))
            .await
            .map_err(|_| Error::TimedOut)??;
        let error = match answer {
            Message::HelloAck { terminal } => return Ok(Session::new(channel, terminal)),
            Message::Refused(refusal) => SessionError::Refused(refusal),
            _ => SessionError::Transport(MessageError::Malformed.into()),
        };

        channel.close(Close::Done).await;
        Err(error)
    }
}

impl Session {
    fn new(channel: Channel, has_terminal: bool) -> Self {
        let (resize_sender, resizes) = mpsc::unbounded_channel();
        Self {
            channel,
            has_terminal,
            resize_sender,
            resizes,
        }
    }

    /// Whether the command has a terminal. It has none if the key has the option `no-pty`.
    pub fn has_terminal(&self) -> bool {
        self.has_terminal
    }

    /// Returns a function that tells the command of a new window size.
    pub fn resizer(&self) -> impl Fn(Size) + Send + use<> {
        let sender = self.resize_sender.clone();
        move |size| {
            // This fails only after the session has ended, when the size does not matter.
            let _ = sender.send(size);
        }
    }

    /// Carries input and output until the command has ended and its output is all written.
    ///
    /// If `stop` completes first, the connection is closed and the server hangs up on the command.
    pub async fn run(
        self,
        streams: Streams,
        stop: impl Future<Output = ()>,
    ) -> Result<Exit, SessionError> {
        let Channel {
            connection,
            mut send,
            mut receive,
            ..
        } = self.channel;
        let Streams {
            stdin,
            stdout,
            stderr,
        } = streams;

        let exit = async {
            receive_outputs(&connection, stdout, stderr).await?;
            read_exit(&mut receive).await
        };
        // Biased, so that a command that has ended gives its status whatever else has happened.
        let result = tokio::select! {
            biased;
            exit = exit => exit,
            Err(error) = send_input(&connection, stdin) => Err(error),
            never = send_resizes(self.resizes, &mut send) => match never {},
            () = stop => Err(SessionError::Interrupted),
        };

        close_and_flush(&connection, Close::Done).await;
        result
    }
}

/// Writes the command's two outputs until both have ended.
async fn receive_outputs(
    connection: &Connection,
    stdout: Box<dyn Write + Send>,
    stderr: Box<dyn Write + Send>,
) -> Result<(), SessionError> {
    // Streams arrive in the order in which the server opened them. The second may not arrive until
    // the command ends, so the first is read in the meantime.
    let first = connection.accept_uni().await.map_err(Error::from)?;
    let receive_stderr = async {
        let second = connection.accept_uni().await.map_err(Error::from)?;
        streams::receive(second, stderr).await
    };

    tokio::try_join!(streams::receive(first, stdout), receive_stderr)?;
    Ok(())
}

/// Waits for the `Exit` message. Others are ignored, so that a newer server may add some.
async fn read_exit(control: &mut RecvStream) -> Result<Exit, SessionError> {
    loop {
        if let Message::Exit(exit) = Message::read(control).await? {
            return Ok(exit);
        }
    }
}

async fn send_input(
    connection: &Connection,
    stdin: Box<dyn Read + Send>,
) -> Result<(), SessionError> {
    let stream = connection.open_uni().await.map_err(Error::from)?;
    streams::send(stdin, stream).await
}

async fn send_resizes(
    mut resizes: UnboundedReceiver<Size>,
    control: &mut SendStream,
) -> Infallible {
    while let Some(size) = resizes.recv().await {
        // If the connection has failed, reading the outputs reports that.
        let _ = Message::Resize(size).write(control).await;
    }
    pending().await
}

const ACK_TIMEOUT: Duration = Duration::from_secs(30);
