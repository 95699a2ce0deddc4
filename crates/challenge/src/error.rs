//! The errors that end a handshake, and what a client may be told of each.

use keymat::{SignError, VerifyError};

use crate::{Code, Message};

/// Why a handshake ended. The state that it ended in is gone, so it cannot be resumed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum HandshakeError {
    /// The peer sent a message out of order. Holds the message's name.
    #[error("the peer sent {0} out of order")]
    Unexpected(&'static str),
    /// The client asked for a version that this side does not speak. Holds that version.
    #[error("the client speaks version {0} of the handshake; this side speaks {v}", v = crate::VERSION)]
    Version(u32),
    /// The challenge belongs to another connection.
    #[error("the server's proof was made for another connection; it is being relayed or replayed")]
    WrongBinding,
    /// The server's signature is not valid.
    #[error("the server did not prove that it holds its host key: {0}")]
    HostSignature(#[source] VerifyError),
    /// The server ended the handshake.
    #[error("{0}")]
    Failed(Code),
    /// The server has no host key that it can offer.
    #[error("there is no host key to offer")]
    NoHostKey,
    /// The server's own key did not sign.
    #[error("cannot sign with the host key: {0}")]
    Sign(#[source] SignError),
    /// The system gave no randomness.
    #[error("cannot make a nonce: {0}")]
    Random(#[source] std::io::Error),
}

impl HandshakeError {
    /// The code that a server sends to the client for this error. It reveals no details.
    pub fn code(&self) -> Code {
        match self {
            Self::Unexpected(_) => Code::ProtocolError,
            Self::Version(_) => Code::UnsupportedVersion,
            Self::NoHostKey | Self::Sign(_) | Self::Random(_) => Code::InternalError,
            Self::WrongBinding | Self::HostSignature(_) | Self::Failed(_) => Code::AuthFailed,
        }
    }

    pub(crate) fn unexpected(message: &Message) -> Self {
        Self::Unexpected(match message {
            Message::Open(_) => "Open",
            Message::Challenge(_) => "Challenge",
            Message::Response(_) => "Response",
            Message::Failure(_) => "Failure",
            Message::Success => "Success",
        })
    }
}
