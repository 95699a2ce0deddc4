//! The messages and their frames, in the SSH encoding of RFC 4251, section 5.

use std::fmt;

use keymat::{Credential, KeyError, KeyType, Signature};
use ssh_encoding::{Decode, Decoder, Encode};

use crate::{Binding, Nonce, VERSION};

/// One message of the handshake.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Message {
    /// The client's first message.
    Open(Open),
    /// The server's proof.
    Challenge(Challenge),
    /// The client's proof, once for each key that it tries.
    Response(Response),
    /// The server refuses a key, or ends the handshake.
    Failure(Code),
    /// The server accepts the key.
    Success,
}

/// The client's first message.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Open {
    /// The client's version. Under any but [`VERSION`], nothing after it is read.
    pub version: u32,
    /// The host key types that the client can check, the most preferred first.
    pub host_key_types: Vec<KeyType>,
}

/// The server's proof.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Challenge {
    /// The host's key or certificate.
    pub credential: Credential,
    /// The connection's binding, as the server sees it.
    pub challenge: Binding,
    /// The server's nonce.
    pub nonce: Nonce,
    /// The signature over [`server_transcript`](crate::server_transcript).
    pub signature: Signature,
}

/// The client's proof.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Response {
    /// The user's key or certificate.
    pub credential: Credential,
    /// The client's nonce.
    pub nonce: Nonce,
    /// The signature over [`client_transcript`](crate::client_transcript).
    pub signature: Signature,
}

/// All that a client is told about a failure.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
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
    /// The body is over the size limit. Holds its size in bytes.
    #[error("a message of {0} bytes is over the size limit")]
    TooLarge(usize),
    /// No message has this type.
    #[error("unknown message type {0}")]
    UnknownType(u8),
    /// A field is missing, malformed or left over.
    #[error("malformed message")]
    Malformed,
    /// The key in the message cannot be used.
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

    /// Reads the length of the body from the four bytes that start a frame.
    ///
    /// Call this before allocating room for the body, because it refuses one that is too large.
    pub fn body_length(header: [u8; 4]) -> Result<usize, MessageError> {
        let length = u32::from_be_bytes(header) as usize;
        check_length(length)?;
        Ok(length)
    }

    /// Decodes the bytes that follow a frame's length.
    pub fn from_body(body: &[u8]) -> Result<Self, MessageError> {
        check_length(body.len())?;

        let fields = &mut Decoder::from_bytes(body)?;
        let message = match u8::decode(fields)? {
            OPEN => Self::Open(Open::decode(fields)?),
            CHALLENGE => Self::Challenge(Challenge::decode(fields)?),
            RESPONSE => Self::Response(Response::decode(fields)?),
            FAILURE => Self::Failure(Code::decode(fields)?),
            SUCCESS => Self::Success,
            other => return Err(MessageError::UnknownType(other)),
        };

        // Another version may have other fields. Leave them unread, so that the server can answer
        // that the version is unsupported and not that the message is malformed.
        let is_other_version = matches!(&message, Self::Open(open) if open.version != VERSION);
        if !is_other_version {
            fields.ensure_finished()?;
        }
        Ok(message)
    }

    /// Encodes the whole frame: a 32-bit length, the type, and the fields.
    pub fn to_frame(&self) -> Result<Vec<u8>, MessageError> {
        let mut body = Vec::new();
        match self {
            Self::Open(open) => {
                body.push(OPEN);
                open.encode(&mut body)?;
            }
            Self::Challenge(challenge) => {
                body.push(CHALLENGE);
                challenge.encode(&mut body)?;
            }
            Self::Response(response) => {
                body.push(RESPONSE);
                response.encode(&mut body)?;
            }
            Self::Failure(code) => {
                body.push(FAILURE);
                code.encode(&mut body)?;
            }
            Self::Success => body.push(SUCCESS),
        }
        check_length(body.len())?;

        // A frame has the same layout as an SSH `string`.
        Ok(body.as_slice().encode_vec()?)
    }
}

impl Open {
    fn decode(fields: &mut Decoder<&[u8]>) -> Result<Self, MessageError> {
        let version = u32::decode(fields)?;
        let host_key_types = if version == VERSION {
            known_types(&Vec::<u8>::decode(fields)?)
        } else {
            Vec::new()
        };
        Ok(Self {
            version,
            host_key_types,
        })
    }

    fn encode(&self, body: &mut Vec<u8>) -> Result<(), MessageError> {
        let names: Vec<_> = self
            .host_key_types
            .iter()
            .map(|key_type| key_type.name())
            .collect();
        self.version.encode(body)?;
        names.join(",").encode(body)?;
        Ok(())
    }
}

impl Challenge {
    fn decode(fields: &mut Decoder<&[u8]>) -> Result<Self, MessageError> {
        Ok(Self {
            credential: decode_credential(fields)?,
            challenge: Binding(Decode::decode(fields)?),
            nonce: Nonce(Decode::decode(fields)?),
            signature: decode_signature(fields)?,
        })
    }

    fn encode(&self, body: &mut Vec<u8>) -> Result<(), MessageError> {
        self.credential.as_bytes().encode(body)?;
        body.extend(self.challenge.0);
        body.extend(self.nonce.0);
        self.signature.as_bytes().encode(body)?;
        Ok(())
    }
}

impl Response {
    fn decode(fields: &mut Decoder<&[u8]>) -> Result<Self, MessageError> {
        Ok(Self {
            credential: decode_credential(fields)?,
            nonce: Nonce(Decode::decode(fields)?),
            signature: decode_signature(fields)?,
        })
    }

    fn encode(&self, body: &mut Vec<u8>) -> Result<(), MessageError> {
        self.credential.as_bytes().encode(body)?;
        body.extend(self.nonce.0);
        self.signature.as_bytes().encode(body)?;
        Ok(())
    }
}

impl Code {
    fn decode(fields: &mut Decoder<&[u8]>) -> Result<Self, MessageError> {
        let number = u32::decode(fields)?;
        // The text is for packet dumps. Nothing that an unproven peer wrote is shown to the user.
        let _text = Vec::<u8>::decode(fields)?;

        let known = Self::ALL.into_iter().find(|&code| code as u32 == number);
        Ok(known.unwrap_or(Self::AuthFailed))
    }

    fn encode(self, body: &mut Vec<u8>) -> Result<(), MessageError> {
        (self as u32).encode(body)?;
        self.to_string().encode(body)?;
        Ok(())
    }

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

fn check_length(body_length: usize) -> Result<(), MessageError> {
    if body_length > Message::MAX_BODY {
        return Err(MessageError::TooLarge(body_length));
    }
    Ok(())
}

fn decode_credential(fields: &mut Decoder<&[u8]>) -> Result<Credential, MessageError> {
    let blob = Vec::<u8>::decode(fields)?;
    Ok(Credential::from_bytes(&blob)?)
}

fn decode_signature(fields: &mut Decoder<&[u8]>) -> Result<Signature, MessageError> {
    let blob = Vec::<u8>::decode(fields)?;
    Signature::from_bytes(&blob).map_err(|_| MessageError::Malformed)
}

/// Reads a comma-separated list of key types, without repeats.
fn known_types(name_list: &[u8]) -> Vec<KeyType> {
    let mut types = Vec::new();
    for name in name_list.split(|&byte| byte == b',') {
        // A newer client may list types that this version does not know.
        let Ok(key_type) = KeyType::from_name(name) else {
            continue;
        };
        if !types.contains(&key_type) {
            types.push(key_type);
        }
    }
    types
}

// The first byte of a body gives the message's type.
const OPEN: u8 = 1;
const CHALLENGE: u8 = 2;
const RESPONSE: u8 = 3;
const FAILURE: u8 = 4;
const SUCCESS: u8 = 5;
