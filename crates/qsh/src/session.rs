//! The messages that follow a login, in the SSH encoding of RFC 4251, section 5.
//!
//! These travel on the stream that carried the handshake. The command's input and outputs do not:
//! each has a QUIC stream of its own.

use challenge::MessageError;
use quinn::{RecvStream, SendStream};
use ssh_encoding::{Decode, Decoder, Encode};

use crate::transport;

/// One message of a session.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Message {
    /// The client's request.
    Hello(Hello),
    /// The command has started.
    HelloAck {
        /// Whether it has a terminal.
        terminal: bool,
    },
    /// The command will not start.
    Refused(Refusal),
    /// The client's window has a new size.
    Resize(Size),
    /// The command has ended.
    Exit(Exit),
    /// A type that this version does not know. After `HelloAck` it is ignored.
    Unknown(u8),
}

/// What the client wants to run.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Hello {
    /// The account that the client expects, if it named one.
    pub user: Option<String>,
    /// The text for the shell's `-c`. Without it the shell is a login shell.
    pub command: Option<Vec<u8>>,
    /// The terminal wanted, if any.
    pub terminal: Option<Terminal>,
    /// Variables to set. The server takes only those that it knows to be harmless.
    pub environment: Vec<(String, String)>,
}

/// A request for a pseudo-terminal.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Terminal {
    /// The value of `TERM`.
    pub name: String,
    /// The window's size.
    pub size: Size,
}

/// The size of a window, in characters.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Size {
    /// Its height.
    pub rows: u16,
    /// Its width.
    pub columns: u16,
}

/// Why a proven client gets no session.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The command could not be started. The server's log has the reason.
    #[error("the server could not start the command")]
    Failed = 0,
    /// The client named another account than the server's.
    #[error("authentication failed: the server runs commands only as its own user")]
    WrongUser = 1,
}

/// How a command ended.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Exit {
    /// It exited with this status.
    Status(u8),
    /// It was killed by this signal.
    Signal(u8),
}

impl Message {
    /// The most bytes in a message: twice the longest argument that Linux takes.
    pub const MAX_BODY: usize = 256 << 10;

    /// Decodes a frame's body.
    pub fn from_body(body: &[u8]) -> Result<Self, MessageError> {
        let fields = &mut Decoder::from_bytes(body)?;
        let message = match u8::decode(fields)? {
            HELLO => Self::Hello(Hello::decode(fields)?),
            HELLO_ACK => Self::HelloAck {
                terminal: bool::decode(fields)?,
            },
            REFUSED => Self::Refused(Refusal::decode(fields)?),
            RESIZE => Self::Resize(Size::decode(fields)?),
            EXIT => Self::Exit(Exit::decode(fields)?),
            // Its fields are unknown too, so they are left unread.
            other => return Ok(Self::Unknown(other)),
        };

        fields.ensure_finished()?;
        Ok(message)
    }

    /// Encodes a frame's body.
    pub fn to_body(&self) -> Result<Vec<u8>, MessageError> {
        let mut body = Vec::new();
        match self {
            Self::Hello(hello) => {
                body.push(HELLO);
                hello.encode(&mut body)?;
            }
            Self::HelloAck { terminal } => {
                body.push(HELLO_ACK);
                body.push(u8::from(*terminal));
            }
            Self::Refused(refusal) => {
                body.push(REFUSED);
                (*refusal as u32).encode(&mut body)?;
            }
            Self::Resize(size) => {
                body.push(RESIZE);
                size.encode(&mut body)?;
            }
            Self::Exit(exit) => {
                body.push(EXIT);
                exit.encode(&mut body);
            }
            Self::Unknown(message_type) => body.push(*message_type),
        }

        if body.len() > Self::MAX_BODY {
            return Err(MessageError::TooLarge(body.len()));
        }
        Ok(body)
    }

    pub(crate) async fn read(stream: &mut RecvStream) -> Result<Self, transport::Error> {
        let body = transport::read_frame(stream, Self::MAX_BODY).await?;
        Ok(Self::from_body(&body)?)
    }

    pub(crate) async fn write(&self, stream: &mut SendStream) -> Result<(), transport::Error> {
        transport::write_frame(stream, &self.to_body()?).await
    }
}

// An optional field is a boolean, followed by the field if the boolean is true.
impl Hello {
    fn decode(fields: &mut Decoder<&[u8]>) -> Result<Self, MessageError> {
        let mut hello = Self::default();
        if bool::decode(fields)? {
            hello.user = Some(String::decode(fields)?);
        }
        if bool::decode(fields)? {
            hello.command = Some(Vec::decode(fields)?);
        }
        if bool::decode(fields)? {
            hello.terminal = Some(Terminal {
                name: String::decode(fields)?,
                size: Size::decode(fields)?,
            });
        }

        // The peer chose the count, so no room is reserved for it.
        let count = u32::decode(fields)?;
        for _ in 0..count {
            let name = String::decode(fields)?;
            let value = String::decode(fields)?;
            hello.environment.push((name, value));
        }
        Ok(hello)
    }

    fn encode(&self, body: &mut Vec<u8>) -> Result<(), MessageError> {
        body.push(u8::from(self.user.is_some()));
        if let Some(user) = &self.user {
            user.encode(body)?;
        }

        body.push(u8::from(self.command.is_some()));
        if let Some(command) = &self.command {
            command.encode(body)?;
        }

        body.push(u8::from(self.terminal.is_some()));
        if let Some(terminal) = &self.terminal {
            terminal.name.encode(body)?;
            terminal.size.encode(body)?;
        }

        self.environment.len().encode(body)?;
        for (name, value) in &self.environment {
            name.encode(body)?;
            value.encode(body)?;
        }
        Ok(())
    }
}

impl Size {
    /// A terminal's size has 16 bits, so a larger number is read as the largest that fits.
    fn decode(fields: &mut Decoder<&[u8]>) -> Result<Self, MessageError> {
        let rows = u32::decode(fields)?;
        let columns = u32::decode(fields)?;
        Ok(Self {
            rows: u16::try_from(rows).unwrap_or(u16::MAX),
            columns: u16::try_from(columns).unwrap_or(u16::MAX),
        })
    }

    fn encode(self, body: &mut Vec<u8>) -> Result<(), MessageError> {
        u32::from(self.rows).encode(body)?;
        u32::from(self.columns).encode(body)?;
        Ok(())
    }
}

impl Refusal {
    /// A reason that this version does not know is read as [`Self::Failed`].
    fn decode(fields: &mut Decoder<&[u8]>) -> Result<Self, MessageError> {
        if u32::decode(fields)? == Self::WrongUser as u32 {
            Ok(Self::WrongUser)
        } else {
            Ok(Self::Failed)
        }
    }
}

impl Exit {
    /// The status as a shell reports it: 128 plus the number for a signal.
    pub fn code(self) -> u8 {
        match self {
            Self::Status(status) => status,
            Self::Signal(signal) => signal.saturating_add(128),
        }
    }

    fn decode(fields: &mut Decoder<&[u8]>) -> Result<Self, MessageError> {
        let is_signal = bool::decode(fields)?;
        let number = u8::decode(fields)?;
        Ok(if is_signal {
            Self::Signal(number)
        } else {
            Self::Status(number)
        })
    }

    fn encode(self, body: &mut Vec<u8>) {
        match self {
            Self::Status(status) => body.extend([u8::from(false), status]),
            Self::Signal(signal) => body.extend([u8::from(true), signal]),
        }
    }
}

// The first byte of a body gives the message's type.
const HELLO: u8 = 16;
const HELLO_ACK: u8 = 17;
const REFUSED: u8 = 18;
const RESIZE: u8 = 19;
const EXIT: u8 = 20;
