use std::net::SocketAddr;
use std::time::Duration;

use challenge::client::{self, Answer, ProvenHost, Responded};
use challenge::{Binding, Code, HandshakeError, Message, MessageError};
use keymat::KeyType;
use quinn::{Connection, ConnectionError, ReadError, ReadExactError, RecvStream, SendStream};
use quinn::{TransportErrorCode, WriteError};

use super::endpoint;

/// A QUIC connection and its first stream, which carries frames: a 32-bit length, then a body.
#[derive(Debug)]
pub struct Channel {
    pub(crate) connection: Connection,
    pub(crate) send: SendStream,
    pub(crate) receive: RecvStream,
    /// The socket's own address.
    pub(super) bound: SocketAddr,
}

/// Why an end closed the connection: its QUIC application error code.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Close {
    /// It is finished.
    Done = 0,
    /// The login failed.
    Failed = 1,
    /// The login took too long.
    Timeout = 2,
    /// The server made room for newer logins. Dialling again may work.
    Busy = 3,
    /// The server is stopping.
    Shutdown = 4,
}

/// Why a channel stopped working.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The peer closed it.
    #[error("{}", match .0 {
        Close::Done => "the other end closed the connection",
        Close::Failed => "authentication failed",
        Close::Timeout => "authentication timed out",
        Close::Busy => "the server has too many logins in progress",
        Close::Shutdown => "the server is shutting down",
    })]
    Closed(Close),
    /// The peer stopped answering.
    #[error("the connection timed out")]
    TimedOut,
    /// The peer has closed it, and the packet that said why was lost.
    #[error("the other end has dropped the connection")]
    Reset,
    /// QUIC or TLS failed. Holds a printable description.
    #[error("the connection was lost: {0}")]
    Lost(String),
    /// The peer sent bytes that are not a message.
    #[error(transparent)]
    Message(#[from] MessageError),
    /// The handshake failed.
    #[error(transparent)]
    Handshake(HandshakeError),
}

impl Channel {
    /// The peer's address. An IPv4 peer of an IPv6 socket appears as IPv4.
    pub fn peer(&self) -> SocketAddr {
        canonical(self.connection.remote_address())
    }

    /// This end's address.
    pub fn local(&self) -> SocketAddr {
        let ip = self.connection.local_ip().unwrap_or(self.bound.ip());
        canonical(SocketAddr::new(ip, self.bound.port()))
    }

    /// This connection's TLS exporter value, which both ends sign.
    pub fn binding(&self) -> Result<Binding, Error> {
        let mut value = [0; 32];
        let exported = self
            .connection
            .export_keying_material(&mut value, EXPORTER_LABEL, b"");
        exported
            .map(|()| Binding(value))
            .map_err(|_| Error::Lost("no TLS exporter value".into()))
    }

    /// The client's first step: has the server prove a host key, of one of `types` if it can.
    pub async fn prove_host(&mut self, types: &[KeyType]) -> Result<ProvenHost, Error> {
        let (opened, open) = client::open(self.binding()?, types);
        Ok(opened.receive(self.exchange(&open).await?)?)
    }

    /// The client's second step: offers what `Ready::respond` signed, and awaits the answer.
    pub async fn offer(&mut self, signed: (Responded, Message)) -> Result<Answer, Error> {
        let (responded, response) = signed;
        let answer = responded.receive(self.exchange(&response).await?)?;
        if matches!(answer, Answer::Accepted) {
            endpoint::widen(&self.connection);
        }
        Ok(answer)
    }

    /// Sends a handshake message.
    pub async fn send(&mut self, message: &Message) -> Result<(), Error> {
        Ok(self.send.write_all(&message.to_frame()?).await?)
    }

    /// Receives a handshake message.
    pub async fn receive(&mut self) -> Result<Message, Error> {
        Ok(Message::from_body(
            &self.read_frame(Message::MAX_BODY).await?,
        )?)
    }

    /// Sends `body` as one frame.
    pub async fn write_frame(&mut self, body: &[u8]) -> Result<(), Error> {
        write_frame(&mut self.send, body).await
    }

    /// Receives a frame's body of at most `limit` bytes. Cancelling this loses the stream's place.
    pub async fn read_frame(&mut self, limit: usize) -> Result<Vec<u8>, Error> {
        read_frame(&mut self.receive, limit).await
    }

    /// Waits until the connection is gone, and says why.
    pub async fn closed(&self) -> Error {
        self.connection.closed().await.into()
    }

    /// Closes the connection once the peer has had a second to read what was sent.
    pub async fn finish(mut self, why: Close) {
        _ = self.send.finish();
        _ = tokio::time::timeout(Duration::from_secs(1), self.connection.closed()).await;
        close(&self.connection, why);
    }

    /// Closes the connection now, and returns when the peer has been told.
    pub async fn close(self, why: Close) {
        close_and_flush(&self.connection, why).await;
    }

    async fn exchange(&mut self, message: &Message) -> Result<Message, Error> {
        let exchange = async {
            self.send(message).await?;
            self.receive().await
        };
        tokio::time::timeout(ANSWER_TIMEOUT, exchange)
            .await
            .map_err(|_| Error::TimedOut)?
    }
}

pub(crate) async fn write_frame(stream: &mut SendStream, body: &[u8]) -> Result<(), Error> {
    let length = u32::try_from(body.len()).map_err(|_| MessageError::TooLarge(body.len()))?;
    Ok(stream
        .write_all(&[&length.to_be_bytes(), body].concat())
        .await?)
}

pub(crate) async fn read_frame(stream: &mut RecvStream, limit: usize) -> Result<Vec<u8>, Error> {
    let mut header = [0; 4];
    stream.read_exact(&mut header).await?;
    let length = u32::from_be_bytes(header) as usize;
    if length > limit {
        return Err(MessageError::TooLarge(length).into());
    }
    let mut body = vec![0; length];
    stream.read_exact(&mut body).await?;
    Ok(body)
}

pub(crate) fn close(connection: &Connection, why: Close) {
    connection.close((why as u8).into(), b"");
}

/// QUIC would have us linger for three round-trip timeouts. Sending the one packet is enough.
pub(crate) async fn close_and_flush(connection: &Connection, why: Close) {
    if connection.close_reason().is_some() {
        return;
    }
    let sent = || connection.stats().udp_tx.datagrams;
    let before = sent();
    close(connection, why);
    for pause in 0..50 {
        match pause {
            0..10 => tokio::task::yield_now().await,
            _ => tokio::time::sleep(Duration::from_millis(1)).await,
        }
        if sent() > before {
            break;
        }
    }
}

pub(super) fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

impl From<HandshakeError> for Error {
    fn from(error: HandshakeError) -> Self {
        match error {
            HandshakeError::Failed(Code::Timeout) => Self::Closed(Close::Timeout),
            other => Self::Handshake(other),
        }
    }
}

impl From<ConnectionError> for Error {
    fn from(error: ConnectionError) -> Self {
        match error {
            ConnectionError::TimedOut => Self::TimedOut,
            ConnectionError::Reset => Self::Reset,
            ConnectionError::LocallyClosed => Self::Closed(Close::Shutdown),
            ConnectionError::ApplicationClosed(close) => {
                let all = [Close::Failed, Close::Timeout, Close::Busy, Close::Shutdown];
                let known = all
                    .into_iter()
                    .find(|&why| why as u64 == close.error_code.into_inner());
                Self::Closed(known.unwrap_or(Close::Done))
            }
            // During the TLS handshake, QUIC hides the application's code.
            ConnectionError::ConnectionClosed(close)
                if close.error_code == TransportErrorCode::APPLICATION_ERROR =>
            {
                Self::Closed(Close::Busy)
            }
            ConnectionError::ConnectionClosed(close)
                if close.error_code == TransportErrorCode::crypto(NO_APPLICATION_PROTOCOL) =>
            {
                Self::Lost("the other end speaks another protocol, or another version".into())
            }
            other => Self::Lost(safefs::Printable::excerpt(other.to_string().as_bytes())),
        }
    }
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::ConnectionLost(error) => error.into(),
            other => Self::Lost(other.to_string()),
        }
    }
}

impl From<ReadExactError> for Error {
    fn from(error: ReadExactError) -> Self {
        match error {
            ReadExactError::FinishedEarly(_) => Self::Closed(Close::Done),
            ReadExactError::ReadError(error) => error.into(),
        }
    }
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::ConnectionLost(error) => error.into(),
            other => Self::Lost(other.to_string()),
        }
    }
}

const EXPORTER_LABEL: &[u8] = b"EXPORTER-keymat-qsh-v1";
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// The TLS alert.
const NO_APPLICATION_PROTOCOL: u8 = 120;
