//! The messages and their frames, in the SSH encoding of RFC 4251.

use std::fmt;

use keymat::{Credential, KeyError, KeyType, Signature};
use ssh_encoding::{Decode, Decoder, Encode};

use crate::{Binding, Nonce, VERSION};

/// One message of the handshake.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Message {
    /// The client's first.
    Open(Open),
    /// The server's proof.
    Challenge(Challenge),
    /// The client's proof, once for each key that it tries.
    Response(Response),
    /// The server's no.
    Failure(Code),
    /// The server's yes.
    Success,
}

/// The client's first message.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Open {
    /// The client's version. Under any but [`VERSION`], nothing after it is read.
    pub version: u32,
    /// The host key types that the client can check, the most wanted first.
    pub host_key_types: Vec<KeyType>,
}

/// The server's proof.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Challenge {
    /// The host's key or certificate.
    pub credential: Credential,
    /// The connection's binding, as the server sees it.
    pub challenge: Binding,
    /// The server's nonce.
    pub nonce: Nonce,
    /// Over [`server_transcript`](crate::server_transcript).
    pub signature: Signature,
}

/// The client's proof.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Response {
    /// The user's key or certificate.
    pub credential: Credential,
    /// The client's nonce.
    pub nonce: Nonce,
    /// Over [`client_transcript`](crate::client_transcript).
    pub signature: Signature,
}

/// All that a client is told about a failure.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Code {
    /// The key was refused, for whatever reason. Unknown codes are read as this.
    AuthFailed = 0,
    /// The client took too long.
    Timeout = 1,
    /// A message was malformed or out of order.
    ProtocolError = 2,
    /// The server failed.
    InternalError = 3,
    /// The server does not speak the client's version.
    UnsupportedVersion = 4,
}

/// Why bytes are not a message.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MessageError {
    /// The frame would have this many bytes.
    #[error("a message of {0} bytes is over the size limit")]
    TooLarge(usize),
    /// No message has this type.
    #[error("unknown message type {0}")]
    UnknownType(u8),
    /// A field is missing, malformed or left over.
    #[error("malformed message")]
    Malformed,
    /// The key in it cannot be used.
    #[error("unusable key in message: {0}")]
    Key(#[from] KeyError),
}

impl From<ssh_encoding::Error> for MessageError {
    fn from(_: ssh_encoding::Error) -> Self {
        Self::Malformed
    }
}

impl Message {
    /// The most bytes that may follow a frame's length.
    pub const MAX_BODY: usize = 64 << 10;

    /// How many bytes follow the four that start a frame. Ask before making room for them.
    pub fn body_length(header: [u8; 4]) -> Result<usize, MessageError> {
        match u32::from_be_bytes(header) as usize {
            length @ ..=Self::MAX_BODY => Ok(length),
            length => Err(MessageError::TooLarge(length)),
        }
    }

    /// Decodes the bytes that follow a frame's length.
    pub fn from_body(body: &[u8]) -> Result<Self, MessageError> {
        if body.len() > Self::MAX_BODY {
            return Err(MessageError::TooLarge(body.len()));
        }
        let fields = &mut Decoder::from_bytes(body)?;
        let signature =
            |blob: Vec<u8>| Signature::from_bytes(&blob).map_err(|_| MessageError::Malformed);
        let message = match u8::decode(fields)? {
            OPEN => match u32::decode(fields)? {
                VERSION => {
                    let host_key_types = known_types(&Vec::<u8>::decode(fields)?);
                    Self::Open(Open {
                        version: VERSION,
                        host_key_types,
                    })
                }
                version => {
                    return Ok(Self::Open(Open {
                        version,
                        host_key_types: Vec::new(),
                    }));
                }
            },
            CHALLENGE => Self::Challenge(Challenge {
                credential: Credential::from_bytes(&Vec::<u8>::decode(fields)?)?,
                challenge: Binding(Decode::decode(fields)?),
                nonce: Nonce(Decode::decode(fields)?),
                signature: signature(Decode::decode(fields)?)?,
            }),
            RESPONSE => Self::Response(Response {
                credential: Credential::from_bytes(&Vec::<u8>::decode(fields)?)?,
                nonce: Nonce(Decode::decode(fields)?),
                signature: signature(Decode::decode(fields)?)?,
            }),
            FAILURE => {
                let code = u32::decode(fields)?;
                // The text is for packet dumps. Nothing that a stranger wrote is shown to the user.
                Vec::<u8>::decode(fields)?;
                let known = Code::ALL.into_iter().find(|&known| known as u32 == code);
                Self::Failure(known.unwrap_or(Code::AuthFailed))
            }
            SUCCESS => Self::Success,
            other => return Err(MessageError::UnknownType(other)),
        };
        fields.ensure_finished()?;
        Ok(message)
    }

    /// Encodes the whole frame: a 32-bit length, the type, and the fields.
    pub fn to_frame(&self) -> Result<Vec<u8>, MessageError> {
        let body = &mut Vec::new();
        match self {
            Self::Open(open) => {
                let names: Vec<_> = open.host_key_types.iter().map(|kind| kind.name()).collect();
                OPEN.encode(body)?;
                open.version.encode(body)?;
                names.join(",").encode(body)?;
            }
            Self::Challenge(challenge) => {
                CHALLENGE.encode(body)?;
                challenge.credential.as_bytes().encode(body)?;
                body.extend(challenge.challenge.0.iter().chain(&challenge.nonce.0));
                challenge.signature.as_bytes().encode(body)?;
            }
            Self::Response(response) => {
                RESPONSE.encode(body)?;
                response.credential.as_bytes().encode(body)?;
                body.extend(response.nonce.0);
                response.signature.as_bytes().encode(body)?;
            }
            Self::Failure(code) => {
                FAILURE.encode(body)?;
                (*code as u32).encode(body)?;
                code.to_string().encode(body)?;
            }
            Self::Success => SUCCESS.encode(body)?,
        }
        if body.len() > Self::MAX_BODY {
            return Err(MessageError::TooLarge(body.len()));
        }
        Ok(body.as_slice().encode_vec()?)
    }
}

impl Code {
    const ALL: [Self; 5] = [
        Self::AuthFailed,
        Self::Timeout,
        Self::ProtocolError,
        Self::InternalError,
        Self::UnsupportedVersion,
    ];
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timeout => "authentication timed out",
            Self::UnsupportedVersion => "the server does not speak this version of the handshake",
            Self::AuthFailed | Self::ProtocolError | Self::InternalError => "authentication failed",
        })
    }
}

/// The types in a name-list that this version knows, each once.
fn known_types(list: &[u8]) -> Vec<KeyType> {
    let mut types = Vec::new();
    for found in list
        .split(|&byte| byte == b',')
        .flat_map(KeyType::from_name)
    {
        if !types.contains(&found) {
            types.push(found);
        }
    }
    types
}

const OPEN: u8 = 1;
const CHALLENGE: u8 = 2;
const RESPONSE: u8 = 3;
const FAILURE: u8 = 4;
const SUCCESS: u8 = 5;
