//! A QUIC connection with its stream of frames, and the client's steps of the handshake on it.

use std::net::SocketAddr;
use std::time::Duration;

use challenge::client::{self, Answer, ProvenHost, Responded};
use challenge::{Binding, Message, MessageError};
use keymat::KeyType;
use quinn::{Connection, RecvStream, SendStream};
use tokio::task::yield_now;
use tokio::time::{sleep, timeout};

use super::{Close, Error, endpoint};

/// A QUIC connection and its first stream, which carries frames: a 32-bit length, then a body.
#[derive(Debug)]
pub struct Channel {
    pub(crate) connection: Connection,
    pub(crate) send: SendStream,
    pub(crate) receive: RecvStream,
    /// The socket's own address.
    pub(super) bound: SocketAddr,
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

    /// This connection's TLS exporter value (RFC 8446, section 7.5), which both ends sign.
    pub fn binding(&self) -> Result<Binding, Error> {
        let mut value = [0; 32];
        self.connection
            .export_keying_material(&mut value, EXPORTER_LABEL, b"")
            .map_err(|_| Error::Lost("no TLS exporter value".into()))?;
        Ok(Binding(value))
    }

    /// The client's first step: asks the server to prove a host key, of one of `types` if it can.
    pub async fn prove_host(&mut self, types: &[KeyType]) -> Result<ProvenHost, Error> {
        let (opened, open) = client::open(self.binding()?, types);
        let proof = self.exchange(&open).await?;
        Ok(opened.receive(proof)?)
    }

    /// The client's second step: offers what `Ready::respond` signed, and awaits the answer.
    pub async fn offer(&mut self, signed: (Responded, Message)) -> Result<Answer, Error> {
        let (responded, response) = signed;
        let reply = self.exchange(&response).await?;
        let answer = responded.receive(reply)?;

        if matches!(answer, Answer::Accepted) {
            endpoint::lift_limits(&self.connection);
        }
        Ok(answer)
    }

    /// Sends a handshake message.
    pub async fn send(&mut self, message: &Message) -> Result<(), Error> {
        Ok(self.send.write_all(&message.to_frame()?).await?)
    }

    /// Receives a handshake message.
    pub async fn receive(&mut self) -> Result<Message, Error> {
        let body = self.read_frame(Message::MAX_BODY).await?;
        Ok(Message::from_body(&body)?)
    }

    /// Sends `body` as one frame.
    pub async fn write_frame(&mut self, body: &[u8]) -> Result<(), Error> {
        write_frame(&mut self.send, body).await
    }

    /// Receives a frame's body of at most `limit` bytes.
    ///
    /// This is not cancel-safe: a frame that was read in part is lost, and no more can be read.
    pub async fn read_frame(&mut self, limit: usize) -> Result<Vec<u8>, Error> {
        read_frame(&mut self.receive, limit).await
    }

    /// Waits until the connection is gone, and returns the reason.
    pub async fn closed(&self) -> Error {
        self.connection.closed().await.into()
    }

    /// Closes the connection once the peer has had a second to read what was sent.
    pub async fn finish(mut self, reason: Close) {
        // This fails only if the stream is closed already.
        let _ = self.send.finish();

        // Closing discards data that is still on its way, so let the peer close first if it will.
        let _ = timeout(FINISH_TIMEOUT, self.connection.closed()).await;
        close(&self.connection, reason);
    }

    /// Closes the connection now, and returns when the peer has been told.
    pub async fn close(self, reason: Close) {
        close_and_flush(&self.connection, reason).await;
    }

    /// Sends a handshake message, and waits for the answer.
    async fn exchange(&mut self, message: &Message) -> Result<Message, Error> {
        let exchange = async {
            self.send(message).await?;
            self.receive().await
        };
        timeout(ANSWER_TIMEOUT, exchange)
            .await
            .map_err(|_| Error::TimedOut)?
    }
}

pub(crate) async fn write_frame(stream: &mut SendStream, body: &[u8]) -> Result<(), Error> {
    let length = u32::try_from(body.len()).map_err(|_| MessageError::TooLarge(body.len()))?;
    let frame = [&length.to_be_bytes(), body].concat();
    Ok(stream.write_all(&frame).await?)
}

pub(crate) async fn read_frame(stream: &mut RecvStream, limit: usize) -> Result<Vec<u8>, Error> {
    let mut header = [0; 4];
    stream.read_exact(&mut header).await?;

    // The peer chose the length, so it is checked before anything is allocated.
    let length = u32::from_be_bytes(header) as usize;
    if length > limit {
        return Err(MessageError::TooLarge(length).into());
    }

    let mut body = vec![0; length];
    stream.read_exact(&mut body).await?;
    Ok(body)
}

/// Closes the connection, and waits briefly for the packet that says so to leave.
///
/// A program may exit as soon as this returns. QUIC would have it linger for three probe timeouts
/// (RFC 9000, section 10.2), which would slow every short command.
pub(crate) async fn close_and_flush(connection: &Connection, reason: Close) {
    if connection.close_reason().is_some() {
        return;
    }

    let sent_before = datagrams_sent(connection);
    close(connection, reason);

    // quinn sends from a task of its own, which usually needs only to be given a turn.
    for round in 0..FLUSH_ROUNDS {
        if round < FLUSH_ROUNDS_WITHOUT_SLEEP {
            yield_now().await;
        } else {
            sleep(Duration::from_millis(1)).await;
        }

        if datagrams_sent(connection) > sent_before {
            break;
        }
    }
}

pub(super) fn close(connection: &Connection, reason: Close) {
    connection.close(reason.code(), b"");
}

fn datagrams_sent(connection: &Connection) -> u64 {
    connection.stats().udp_tx.datagrams
}

/// Turns an IPv4-mapped IPv6 address into the IPv4 address that it stands for.
pub(super) fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

const EXPORTER_LABEL: &[u8] = b"EXPORTER-keymat-qsh-v1";
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
const FINISH_TIMEOUT: Duration = Duration::from_secs(1);
const FLUSH_ROUNDS: u32 = 50;
const FLUSH_ROUNDS_WITHOUT_SLEEP: u32 = 10;
