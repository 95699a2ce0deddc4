//! The client's side. Each step consumes its state, so none can be skipped or repeated.

use keymat::{Credential, KeyType, SignError};

use crate::{Binding, Code, HandshakeError, Identity, Message, Nonce, Open, Response};
use crate::{MAX_ATTEMPTS, VERSION, sign_client, verify_server};

/// Starts a handshake. `host_key_types` are the ones on file for the host, the most wanted first.
pub fn open(binding: Binding, host_key_types: &[KeyType]) -> (Opened, Message) {
    let open = Open {
        version: VERSION,
        host_key_types: host_key_types.to_vec(),
    };
    (Opened { binding }, Message::Open(open))
}

/// Waiting for the server's proof.
#[derive(Debug)]
pub struct Opened {
    binding: Binding,
}

/// The other end of this connection holds a key. Whether it is the right key is still open.
#[derive(Debug)]
pub struct ProvenHost {
    credential: Credential,
    next: Ready,
}

/// The host is trusted, and a key may be tried.
#[derive(Debug)]
pub struct Ready {
    binding: Binding,
    server_nonce: Nonce,
    attempts_left: u8,
}

/// Waiting for the server's answer to a key.
#[derive(Debug)]
pub struct Responded(Ready);

/// An identity that could not sign. No attempt was spent.
#[derive(Debug)]
pub struct Unsigned {
    /// The state to try another identity from.
    pub ready: Ready,
    /// Why there is no signature.
    pub error: SignError,
}

/// The server's answer to a key.
#[derive(Debug)]
#[must_use]
pub enum Answer {
    /// Both sides are proven.
    Accepted,
    /// The key was refused. Holds the next state, unless that was the last attempt.
    Refused(Option<Ready>),
}

impl Opened {
    /// Checks that the server's proof is good, and was made for this connection.
    pub fn receive(self, message: Message) -> Result<ProvenHost, HandshakeError> {
        let proof = match message {
            Message::Challenge(proof) => proof,
            Message::Failure(code) => return Err(HandshakeError::Failed(code)),
            other => return Err(HandshakeError::unexpected(&other)),
        };
        if proof.challenge != self.binding {
            return Err(HandshakeError::WrongBinding);
        }
        verify_server(
            proof.credential.key(),
            &proof.signature,
            &self.binding,
            &proof.nonce,
        )
        .map_err(HandshakeError::HostSignature)?;
        let next = Ready {
            binding: self.binding,
            server_nonce: proof.nonce,
            attempts_left: MAX_ATTEMPTS,
        };
        Ok(ProvenHost {
            credential: proof.credential,
            next,
        })
    }
}

impl ProvenHost {
    /// The key or certificate to look up in known_hosts.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// Declares that the credential belongs to the host that the user meant.
    pub fn trust(self) -> Ready {
        self.next
    }
}

impl Ready {
    /// Signs as `identity`. This blocks for as long as its signer does.
    pub fn respond(self, identity: &Identity) -> Result<(Responded, Message), Unsigned> {
        let sign = || {
            let nonce = Nonce::generate().map_err(|error| SignError::Other(error.into()))?;
            let signature =
                sign_client(identity.signer(), &self.binding, &self.server_nonce, &nonce)?;
            Ok(Response {
                credential: identity.credential().clone(),
                nonce,
                signature,
            })
        };
        match sign() {
            Ok(response) => Ok((Responded(self), Message::Response(response))),
            Err(error) => Err(Unsigned { ready: self, error }),
        }
    }
}

impl Responded {
    /// Reads the server's answer.
    pub fn receive(self, message: Message) -> Result<Answer, HandshakeError> {
        let attempts_left = self.0.attempts_left - 1;
        match message {
            Message::Success => Ok(Answer::Accepted),
            Message::Failure(Code::AuthFailed) => {
                Ok(Answer::Refused((attempts_left > 0).then_some(Ready {
                    attempts_left,
                    ..self.0
                })))
            }
            Message::Failure(code) => Err(HandshakeError::Failed(code)),
            other => Err(HandshakeError::unexpected(&other)),
        }
    }
}
