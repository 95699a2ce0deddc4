//! Lists the keys in ssh-agent and signs with them.
//!
//! The client is blocking, and opens a connection for each request. An identity of an unknown
//! type, or with a comment that is not UTF-8, does not keep the others from being listed.
//!
//! The protocol is that of OpenSSH's `PROTOCOL.agent`.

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
        let mut reader = reply_body(&reply, IDENTITIES_ANSWER)?;

        let count = reader.u32()?;
        if count > MAX_IDENTITIES {
            return Err(AgentError::Malformed);
        }

        let mut keys = Vec::new();
        for _ in 0..count {
            let blob = reader.string()?;
            let comment = reader.string()?;

            // The agent may hold keys that we cannot use, such as DSA keys.
            let Ok(credential) = Credential::from_bytes(blob) else {
                continue;
            };
            keys.push(AgentKey {
                agent: self.clone(),
                blob: blob.into(),
                credential,
                comment: comment.into(),
            });
        }

        Ok(keys)
    }

    /// Sends one message and returns the reply.
    ///
    /// The reply is wiped on drop, because a secret may be derived from a signature in it.
    fn request(
        &self,
        message: &[u8],
        timeout: Option<Duration>,
    ) -> Result<Zeroizing<Vec<u8>>, AgentError> {
        let mut stream = self
            .send(message, timeout)
            .map_err(|error| self.io_error(error))?;

        let mut length = [0; 4];
        self.receive(&mut stream, &mut length)?;
        let length = u32::from_be_bytes(length) as usize;
        if length > MAX_REPLY_LEN {
            return Err(AgentError::Malformed);
        }

        let mut reply = Zeroizing::new(vec![0; length]);
        self.receive(&mut stream, &mut reply)?;
        Ok(reply)
    }

    /// Connects and sends `message`. Returns the stream on which the reply will come.
    fn send(&self, message: &[u8], read_timeout: Option<Duration>) -> io::Result<UnixStream> {
        let mut frame = Vec::new();
        frame.put_string(message);

        let mut stream = UnixStream::connect(&self.socket)?;
        stream.set_read_timeout(read_timeout)?;
        stream.write_all(&frame)?;
        Ok(stream)
    }

    fn receive(&self, stream: &mut UnixStream, buffer: &mut [u8]) -> Result<(), AgentError> {
        match stream.read_exact(buffer) {
            Ok(()) => Ok(()),
            // Unix reports a read timeout as `WouldBlock`, whose message would mislead.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                Err(self.io_error(io::ErrorKind::TimedOut.into()))
            }
            Err(error) => Err(self.io_error(error)),
        }
    }

    fn io_error(&self, error: io::Error) -> AgentError {
        AgentError::Io {
            socket: self.socket.clone(),
            error,
        }
    }
}

/// A key or certificate that an agent holds.
#[derive(Clone, Debug)]
pub struct AgentKey {
    agent: Agent,
    /// The key as the agent encoded it. A request to sign must name it by the same bytes.
    blob: Box<[u8]>,
    credential: Credential,
    comment: Comment,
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
        let flags = match key.algorithm() {
            Algorithm::Rsa => FLAG_RSA_SHA2_512,
            _ => 0,
        };

        let mut request = vec![SIGN_REQUEST];
        request.put_string(&self.blob);
        request.put_string(message);
        request.extend(flags.to_be_bytes());

        // There is no timeout, because the agent may be waiting for a touch or a confirmation.
        let reply = self.agent.request(&request, None)?;
        let blob = reply_body(&reply, SIGN_RESPONSE)?.string()?;
        let signature = Signature::from_bytes(blob).map_err(AgentError::BadSignature)?;

        // Some agents ignore the flag and sign with SHA-1, which no verifier of ours accepts.
        key.verify_with(message, &signature, Presence::NONE)
            .map_err(AgentError::BadSignature)?;
        Ok(signature)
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
        #[source]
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
    BadSignature(#[source] VerifyError),
}

impl From<Malformed> for AgentError {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

/// Checks a reply's message type, and returns a reader of what follows it.
fn reply_body(reply: &[u8], expected: u8) -> Result<Reader<'_>, AgentError> {
    let mut reader = Reader::new(reply);
    match reader.u8()? {
        kind if kind == expected => Ok(reader),
        kind if FAILURES.contains(&kind) => Err(AgentError::Refused),
        _ => Err(AgentError::Malformed),
    }
}

const REQUEST_IDENTITIES: u8 = 11;
const IDENTITIES_ANSWER: u8 = 12;
const SIGN_REQUEST: u8 = 13;
const SIGN_RESPONSE: u8 = 14;
/// `SSH_AGENT_FAILURE`, and two older codes that OpenSSH's `authfd.c` also takes for it.
const FAILURES: [u8; 3] = [5, 30, 102];
const FLAG_RSA_SHA2_512: u32 = 4;

const MAX_REPLY_LEN: usize = 256 * 1024;
const MAX_IDENTITIES: u32 = 2048;
const LIST_TIMEOUT: Duration = Duration::from_secs(5);
