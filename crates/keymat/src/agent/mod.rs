//! Lists, adds and removes the keys in ssh-agent, and signs with them.
//!
//! The client is blocking, and opens a connection for each request. An identity of an unknown
//! type, or with a comment that is not UTF-8, does not keep the others from being listed.
//!
//! The protocol is that of OpenSSH's `PROTOCOL.agent`.

#[cfg(feature = "private")]
mod add;
mod transport;

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use safefs::Printable;

#[cfg(feature = "private")]
pub use self::add::AddOptions;
use crate::wire::{Malformed, Reader, Writer};
use crate::{Algorithm, Comment, Credential, KeyError, Presence, PublicKey};
use crate::{SignError, Signature, Signer, VerifyError};

/// An ssh-agent, known by its socket: usually the value of `SSH_AUTH_SOCK`.
///
/// On Windows the socket is a named pipe.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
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

    /// The agent that ssh would use, given the value of `SSH_AUTH_SOCK`.
    ///
    /// If that is unset or empty, Windows has OpenSSH's `\\.\pipe\openssh-ssh-agent`, and other
    /// systems have no agent.
    ///
    /// ```
    /// let agent = keymat::agent::Agent::locate(std::env::var_os("SSH_AUTH_SOCK"));
    /// ```
    pub fn locate(auth_sock: Option<OsString>) -> Option<Self> {
        match auth_sock {
            Some(socket) if !socket.is_empty() => Some(Self::new(socket)),
            _ if cfg!(windows) => Some(Self::new(WINDOWS_PIPE)),
            _ => None,
        }
    }

    /// The agent's socket, or named pipe.
    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// The identities of supported types, in the agent's order. The agent has five seconds.
    pub fn keys(&self) -> Result<Vec<AgentKey>, AgentError> {
        // The agent may hold keys that we cannot use, such as DSA keys.
        let usable = self.identities()?.into_iter().filter_map(Result::ok);
        Ok(usable.collect())
    }

    /// Like [`Self::keys`], with an error in place of each identity that is not supported.
    pub fn identities(&self) -> Result<Vec<Result<AgentKey, KeyError>>, AgentError> {
        let reply = transport::request_within(&self.socket, &[REQUEST_IDENTITIES], LIST_TIMEOUT)?;
        let mut reader = reply_body(&reply, IDENTITIES_ANSWER)?;

        let count = reader.u32()?;
        if count > MAX_IDENTITIES {
            return Err(AgentError::Malformed);
        }

        let mut identities = Vec::new();
        for _ in 0..count {
            let blob = reader.string()?;
            let comment = reader.string()?;

            identities.push(Credential::from_bytes(blob).map(|credential| AgentKey {
                agent: self.clone(),
                blob: blob.into(),
                credential,
                comment: comment.into(),
            }));
        }

        Ok(identities)
    }

    /// Makes the agent forget one key or certificate. It refuses if it does not hold that.
    ///
    /// A certificate for a key is an identity of its own, and can still sign after the key is gone.
    pub fn remove(&self, credential: &Credential) -> Result<(), AgentError> {
        let mut request = vec![REMOVE_IDENTITY];
        request.put_string(credential.as_bytes());
        self.command(&request)
    }

    /// Makes the agent forget a key and every certificate for it, and returns those that it held.
    pub fn remove_key(&self, key: &PublicKey) -> Result<Vec<AgentKey>, AgentError> {
        let mut held = self.keys()?;
        held.retain(|identity| identity.credential.key() == key);

        for identity in &held {
            self.remove(&identity.credential)?;
        }
        Ok(held)
    }

    /// Makes the agent forget every identity.
    pub fn remove_all(&self) -> Result<(), AgentError> {
        self.command(&[REMOVE_ALL_IDENTITIES])
    }

    /// Sends a request whose only answer is success or failure.
    fn command(&self, request: &[u8]) -> Result<(), AgentError> {
        let reply = transport::request(&self.socket, request)?;
        reply_body(&reply, SUCCESS)?;
        Ok(())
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
        let reply = transport::request(&self.agent.socket, &request)?;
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
    /// The certificate to add is not for the private key that came with it.
    #[error("the certificate is for another key")]
    ForeignCertificate,
    /// The private key to add could not be encoded.
    #[error("the private key could not be encoded for ssh-agent")]
    BadKey,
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

const WINDOWS_PIPE: &str = r"\\.\pipe\openssh-ssh-agent";

const SUCCESS: u8 = 6;
const REQUEST_IDENTITIES: u8 = 11;
const IDENTITIES_ANSWER: u8 = 12;
const SIGN_REQUEST: u8 = 13;
const SIGN_RESPONSE: u8 = 14;
const REMOVE_IDENTITY: u8 = 18;
const REMOVE_ALL_IDENTITIES: u8 = 19;
/// `SSH_AGENT_FAILURE`, and two older codes that OpenSSH's `authfd.c` also takes for it.
const FAILURES: [u8; 3] = [5, 30, 102];
const FLAG_RSA_SHA2_512: u32 = 4;

const MAX_IDENTITIES: u32 = 2048;
const LIST_TIMEOUT: Duration = Duration::from_secs(5);
