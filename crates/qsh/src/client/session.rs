use std::future::pending;
use std::io;
use std::time::Duration;

use challenge::MessageError;
use keymat::Credential;
use tokio::sync::mpsc;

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
    terminal: bool,
    resizes: (mpsc::UnboundedSender<Size>, mpsc::UnboundedReceiver<Size>),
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
    Input(io::Error),
    /// A local output failed.
    #[error("cannot write the output: {0}")]
    Output(io::Error),
    /// The caller stopped the session.
    #[error("interrupted")]
    Interrupted,
}

impl Client {
    /// What the server proved.
    pub fn host(&self) -> &Credential {
        &self.host
    }

    /// What the server accepted.
    pub fn user(&self) -> &Credential {
        &self.user
    }

    /// Asks the server to start a command.
    pub async fn start(self, hello: Hello) -> Result<Session, SessionError> {
        let mut channel = self.channel;
        Message::Hello(hello).write(&mut channel.send).await?;
        let answer = tokio::time::timeout(ACK_TIMEOUT, Message::read(&mut channel.receive)).await;
        let error = match answer.map_err(|_| Error::TimedOut)?? {
            Message::HelloAck { terminal } => {
                return Ok(Session {
                    channel,
                    terminal,
                    resizes: mpsc::unbounded_channel(),
                });
            }
            Message::Refused(refusal) => SessionError::Refused(refusal),
            _ => Error::from(MessageError::Malformed).into(),
        };
        channel.close(Close::Done).await;
        Err(error)
    }
}

impl Session {
    /// Whether the command has a terminal. A key's `no-pty` denies it one.
    pub fn has_terminal(&self) -> bool {
        self.terminal
    }

    /// A function that tells the command of a new window size.
    pub fn resizer(&self) -> impl Fn(Size) + Send + use<> {
        let sender = self.resizes.0.clone();
        move |size| _ = sender.send(size)
    }

    /// Moves the bytes until the command has ended and its output is all written.
    ///
    /// If `stop` completes first, the connection is closed and the server hangs up on the command.
    pub async fn run(
        self,
        streams: Streams,
        stop: impl Future<Output = ()>,
    ) -> Result<Exit, SessionError> {
        let Self {
            channel,
            resizes: (_, mut resizes),
            ..
        } = self;
        let Channel {
            connection,
            mut send,
            mut receive,
            ..
        } = channel;
        let Streams {
            stdin,
            stdout,
            stderr,
        } = streams;

        let outputs = async {
            // Streams arrive in the order in which the server opened them.
            let first = connection.accept_uni().await.map_err(Error::from)?;
            let second = async {
                streams::receive(connection.accept_uni().await.map_err(Error::from)?, stderr).await
            };
            tokio::try_join!(streams::receive(first, stdout), second)?;
            loop {
                if let Message::Exit(exit) = Message::read(&mut receive).await? {
                    return Ok(exit);
                }
            }
        };
        let input = async {
            streams::send(stdin, connection.open_uni().await.map_err(Error::from)?).await?;
            pending().await
        };
        let window = async {
            while let Some(size) = resizes.recv().await {
                _ = Message::Resize(size).write(&mut send).await;
            }
            pending().await
        };
        let outcome = tokio::select! {
            biased;
            exit = outputs => exit,
            error = input => error,
            never = window => never,
            () = stop => Err(SessionError::Interrupted),
        };
        close_and_flush(&connection, Close::Done).await;
        outcome
    }
}

const ACK_TIMEOUT: Duration = Duration::from_secs(30);
