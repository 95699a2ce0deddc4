//! The messages that follow a login, in the SSH encoding of RFC 4251.

use challenge::MessageError;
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
    /// Anything else. The server's log has the reason.
    #[error("the server could not start the command")]
    Failed = 0,
    /// The client named another account than the server's.
    #[error("authentication failed: the server runs commands only as its own user")]
    WrongUser = 1,
}

/// How a command ended.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Exit {
    /// With this status.
    Status(u8),
    /// By this signal.
    Signal(u8),
}

impl Exit {
    /// The status as a shell reports it: 128 plus the number for a signal.
    pub fn code(self) -> u8 {
        match self {
            Self::Status(status) => status,
            Self::Signal(signal) => signal.saturating_add(128),
        }
    }
}

impl Message {
    /// The most bytes in a message: twice the longest argument that Linux takes.
    pub const MAX_BODY: usize = 256 << 10;

    /// Decodes a frame's body.
    pub fn from_body(body: &[u8]) -> Result<Self, MessageError> {
        let fields = &mut Decoder::from_bytes(body)?;
        let dimension = |value: u32| u16::try_from(value).unwrap_or(u16::MAX);
        let size = |fields: &mut _| {
            let (rows, columns) = (u32::decode(fields)?, u32::decode(fields)?);
            Ok::<_, MessageError>(Size {
                rows: dimension(rows),
                columns: dimension(columns),
            })
        };
        let message = match u8::decode(fields)? {
            HELLO => {
                let mut hello = Hello::default();
                if bool::decode(fields)? {
                    hello.user = Some(String::decode(fields)?);
                }
                if bool::decode(fields)? {
                    hello.command = Some(Vec::decode(fields)?);
                }
                if bool::decode(fields)? {
                    hello.terminal = Some(Terminal {
                        name: String::decode(fields)?,
                        size: size(fields)?,
                    });
                }
                for _ in 0..u32::decode(fields)? {
                    hello
                        .environment
                        .push((String::decode(fields)?, String::decode(fields)?));
                }
                Self::Hello(hello)
            }
            HELLO_ACK => Self::HelloAck {
                terminal: bool::decode(fields)?,
            },
            REFUSED => Self::Refused(match u32::decode(fields)? {
                code if code == Refusal::WrongUser as u32 => Refusal::WrongUser,
                _ => Refusal::Failed,
            }),
            RESIZE => Self::Resize(size(fields)?),
            EXIT if bool::decode(fields)? => Self::Exit(Exit::Signal(u8::decode(fields)?)),
            EXIT => Self::Exit(Exit::Status(u8::decode(fields)?)),
            other => return Ok(Self::Unknown(other)),
        };
        fields.ensure_finished()?;
        Ok(message)
    }

    /// Encodes a frame's body.
    pub fn to_body(&self) -> Result<Vec<u8>, MessageError> {
        let mut body = Vec::new();
        let out = &mut body;
        let size = |size: &Size, out: &mut Vec<u8>| {
            u32::from(size.rows)
                .encode(out)
                .and_then(|()| u32::from(size.columns).encode(out))
        };
        match self {
            Self::Hello(Hello {
                user,
                command,
                terminal,
                environment,
            }) => {
                out.extend([HELLO, user.is_some().into()]);
                user.iter().try_for_each(|user| user.encode(out))?;
                out.push(command.is_some().into());
                command.iter().try_for_each(|command| command.encode(out))?;
                out.push(terminal.is_some().into());
                if let Some(terminal) = terminal {
                    terminal.name.encode(out)?;
                    size(&terminal.size, out)?;
                }
                environment.len().encode(out)?;
                for (name, value) in environment {
                    name.encode(out)?;
                    value.encode(out)?;
                }
            }
            Self::HelloAck { terminal } => out.extend([HELLO_ACK, (*terminal).into()]),
            Self::Refused(refusal) => {
                out.push(REFUSED);
                (*refusal as u32).encode(out)?;
            }
            Self::Resize(new) => {
                out.push(RESIZE);
                size(new, out)?;
            }
            Self::Exit(Exit::Status(status)) => out.extend([EXIT, 0, *status]),
            Self::Exit(Exit::Signal(signal)) => out.extend([EXIT, 1, *signal]),
            Self::Unknown(kind) => out.push(*kind),
        }
        if body.len() > Self::MAX_BODY {
            return Err(MessageError::TooLarge(body.len()));
        }
        Ok(body)
    }

    pub(crate) async fn read(stream: &mut quinn::RecvStream) -> Result<Self, transport::Error> {
        Ok(Self::from_body(
            &transport::read_frame(stream, Self::MAX_BODY).await?,
        )?)
    }

    pub(crate) async fn write(
        &self,
        stream: &mut quinn::SendStream,
    ) -> Result<(), transport::Error> {
        transport::write_frame(stream, &self.to_body()?).await
    }
}

const HELLO: u8 = 16;
const HELLO_ACK: u8 = 17;
const REFUSED: u8 = 18;
const RESIZE: u8 = 19;
const EXIT: u8 = 20;
