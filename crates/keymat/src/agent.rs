//! Lists the keys in ssh-agent and signs with them.
//!
//! The client is blocking, and opens a connection for each request. One identity
//! of an unknown type, or with a comment that is not UTF-8, never hides the others.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use safefs::Printable;
use zeroize::Zeroizing;

use crate::wire::{Malformed, Reader, Writer};
use crate::{Algorithm, Comment, Credential, Presence, PublicKey};
use crate::{SignError, Signature, Signer, VerifyError};

/// An ssh-agent, known by its socket: usually the value of `SSH_AUTH_SOCK`.
#[derive(Clone, Debug)]
pub struct Agent {
    socket: PathBuf,
}

/// A key or certificate that an agent holds.
#[derive(Clone, Debug)]
pub struct AgentKey {
    agent: Agent,
    /// The agent's own spelling, which is how it must be asked.
    blob: Box<[u8]>,
    credential: Credential,
    comment: Comment,
}

/// Why an agent gave no usable answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AgentError {
    /// The socket failed, or nothing answers on it.
    #[error("cannot talk to ssh-agent at {}: {error}", Printable::path(socket))]
    Io {
        /// The agent's socket.
        socket: PathBuf,
        /// The system's reason.
        error: io::Error,
    },
    /// The agent said no: it is locked, the key is restricted, or the user declined.
    #[error("ssh-agent refused")]
    Refused,
    /// The reply breaks the protocol or its limits.
    #[error("ssh-agent sent a malformed reply")]
    Malformed,
    /// The signature is not one that a verifier would accept.
    #[error("ssh-agent's signature is unusable: {0}")]
    BadSignature(VerifyError),
}

impl From<Malformed> for AgentError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

impl Agent {
    /// Names an agent. Nothing is contacted yet.
    pub fn new(socket: impl Into<PathBuf>) -> Self {
        Self {
            socket: socket.into(),
        }
    }

    /// The identities of supported types, in the agent's order.
    pub fn keys(&self) -> Result<Vec<AgentKey>, AgentError> {
        let reply = self.request(&[REQUEST_IDENTITIES], Some(LIST_TIMEOUT))?;
        let mut reader = expect(&reply, IDENTITIES_ANSWER)?;
        let count = reader.u32()?;
        if count > MAX_IDENTITIES {
            return Err(AgentError::Malformed);
        }
        let mut keys = Vec::new();
        for _ in 0..count {
            let (blob, comment) = (reader.string()?, reader.string()?.into());
            if let Ok(credential) = Credential::from_bytes(blob) {
                keys.push(AgentKey {
                    agent: self.clone(),
                    blob: blob.into(),
                    credential,
                    comment,
                });
            }
        }
        Ok(keys)
    }

    fn request(
        &self,
        body: &[u8],
        timeout: Option<Duration>,
    ) -> Result<Zeroizing<Vec<u8>>, AgentError> {
        let failed = |error| AgentError::Io {
            socket: self.socket.clone(),
            error,
        };
        let mut frame = Vec::new();
        frame.put_string(body);
        let mut stream = UnixStream::connect(&self.socket).map_err(failed)?;
        stream.set_read_timeout(timeout).map_err(failed)?;
        stream.write_all(&frame).map_err(failed)?;

        let mut receive = |buffer: &mut [u8]| {
            stream
                .read_exact(buffer)
                .map_err(|error| match error.kind() {
                    io::ErrorKind::WouldBlock => failed(io::ErrorKind::TimedOut.into()),
                    _ => failed(error),
                })
        };
        let mut length = [0; 4];
        receive(&mut length)?;
        let length = u32::from_be_bytes(length) as usize;
        if length > MAX_REPLY {
            return Err(AgentError::Malformed);
        }
        let mut reply = Zeroizing::new(vec![0; length]);
        receive(&mut reply)?;
        Ok(reply)
    }
}

impl AgentKey {
    /// The key or certificate.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// The agent's comment, often the path that the key came from.
    pub fn comment(&self) -> &Comment {
        &self.comment
    }

    fn request_signature(&self, message: &[u8]) -> Result<Signature, AgentError> {
        let key = self.credential.key();
        let flags = if key.algorithm() == Algorithm::Rsa {
            FLAG_RSA_SHA2_512
        } else {
            0
        };
        let mut body = vec![SIGN_REQUEST];
        body.put_string(&self.blob);
        body.put_string(message);
        body.extend(flags.to_be_bytes());

        // No timeout: the agent may be waiting for a touch or a confirmation.
        let reply = self.agent.request(&body, None)?;
        let blob = expect(&reply, SIGN_RESPONSE)?.string()?;
        // Some agents ignore the flag and answer with SHA-1.
        Signature::from_bytes(blob)
            .and_then(|found| {
                key.verify_with(message, &found, Presence::NONE)
                    .map(|()| found)
            })
            .map_err(AgentError::BadSignature)
    }
}

impl Signer for AgentKey {
    fn public_key(&self) -> &PublicKey {
        self.credential.key()
    }

    fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
        if self.public_key().is_weak() {
            return Err(SignError::WeakKey(self.public_key().bits()));
        }
        self.request_signature(message)
            .map_err(|error| SignError::Other(error.into()))
    }
}

fn expect(reply: &[u8], wanted: u8) -> Result<Reader<'_>, AgentError> {
    let mut reader = Reader::new(reply);
    match reader.u8()? {
        kind if kind == wanted => Ok(reader),
        kind if FAILURES.contains(&kind) => Err(AgentError::Refused),
        _ => Err(AgentError::Malformed),
    }
}

const REQUEST_IDENTITIES: u8 = 11;
const IDENTITIES_ANSWER: u8 = 12;
const SIGN_REQUEST: u8 = 13;
const SIGN_RESPONSE: u8 = 14;
/// The standard failure, and two older spellings of it.
const FAILURES: [u8; 3] = [5, 30, 102];
const FLAG_RSA_SHA2_512: u32 = 4;

const MAX_REPLY: usize = 256 << 10;
const MAX_IDENTITIES: u32 = 2048;
const LIST_TIMEOUT: Duration = Duration::from_secs(5);
