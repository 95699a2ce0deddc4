//! Why a channel ends, and how quinn's errors map to those reasons.

use challenge::{Code, HandshakeError, MessageError};
use quinn::{ConnectionError, ReadError, ReadExactError, TransportErrorCode, VarInt, WriteError};
use safefs::Printable;

/// Why an end closed the connection: its QUIC application error code.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Close {
    /// Nothing went wrong: this end has no more use for the connection.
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

impl Close {
    pub(super) fn code(self) -> VarInt {
        VarInt::from(self as u8)
    }

    /// A code that this version does not know counts as [`Self::Done`].
    fn from_code(code: VarInt) -> Self {
        [Self::Failed, Self::Timeout, Self::Busy, Self::Shutdown]
            .into_iter()
            .find(|reason| reason.code() == code)
            .unwrap_or(Self::Done)
    }

    fn description(self) -> &'static str {
        match self {
            Self::Done => "the other end closed the connection",
            Self::Failed => "authentication failed",
            Self::Timeout => "authentication timed out",
            Self::Busy => "the server has too many logins in progress",
            Self::Shutdown => "the server is shutting down",
        }
    }
}

/// Why a channel stopped working.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The peer closed it.
    #[error("{}", .0.description())]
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
                Self::Closed(Close::from_code(close.error_code))
            }
            // During the TLS handshake, QUIC hides the application's code (RFC 9000, section
            // 10.2.3). The usual reason for a server to close so early is an eviction.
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
            // The text may include a reason that the peer wrote.
            other => Self::Lost(Printable::excerpt(other.to_string().as_bytes())),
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

/// The TLS alert for ends that share no protocol name (RFC 7301, section 3.2).
const NO_APPLICATION_PROTOCOL: u8 = 120;
