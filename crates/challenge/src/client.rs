//! The client's side of the handshake.
//!
//! The states follow each other as [`Opened`], [`ProvenHost`], [`Ready`] and [`Responded`]. Each
//! step consumes its state, so none can be skipped or repeated.

use keymat::{Credential, KeyType, SignError, Signature};

use crate::{
    AsyncIdentity, Binding, Code, HandshakeError, Identity, Message, Nonce, Open, Response,
};
use crate::{MAX_ATTEMPTS, VERSION, client_transcript, sign_client, verify_server};

/// Starts a handshake, and returns the first message to send.
///
/// `host_key_types` are the types of the keys on file for the host, the most preferred first.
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

/// The server has proved that it holds a key. The caller must decide whether to trust that key.
#[derive(Debug)]
pub struct ProvenHost {
    credential: Credential,
    ready: Ready,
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
#[derive(Debug, thiserror::Error)]
#[error("cannot sign with the key: {error}")]
pub struct Unsigned {
    /// The state to try another identity from.
    pub ready: Ready,
    /// Why there is no signature.
    #[source]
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
    /// Checks that the server's proof is valid, and was made for this connection.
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

        let ready = Ready {
            binding: self.binding,
            server_nonce: proof.nonce,
            attempts_left: MAX_ATTEMPTS,
        };
        Ok(ProvenHost {
            credential: proof.credential,
            ready,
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
        self.ready
    }
}

impl Ready {
    /// Signs as `identity`, and returns the message to send.
    ///
    /// This blocks for as long as the signer does, which may be waiting for an agent or a touch.
    pub fn respond(self, identity: &Identity) -> Result<(Responded, Message), Unsigned> {
        let signed = self.sign(identity);
        self.finish(identity.credential(), signed)
    }

    /// Like [`Self::respond`], but awaits the signer.
    pub async fn respond_async(
        self,
        identity: &AsyncIdentity,
    ) -> Result<(Responded, Message), Unsigned> {
        let signed = self.sign_async(identity).await;
        self.finish(identity.credential(), signed)
    }

    fn sign(&self, identity: &Identity) -> Result<(Nonce, Signature), SignError> {
        let nonce = Nonce::generate().map_err(SignError::other)?;
        let signature = sign_client(identity.signer(), &self.binding, &self.server_nonce, &nonce)?;
        Ok((nonce, signature))
    }

    async fn sign_async(&self, identity: &AsyncIdentity) -> Result<(Nonce, Signature), SignError> {
        let nonce = Nonce::generate().map_err(SignError::other)?;
        let transcript = client_transcript(&self.binding, &self.server_nonce, &nonce);
        let signature = identity.signer().sign_async(&transcript).await?;
        Ok((nonce, signature))
    }

    fn finish(
        self,
        credential: &Credential,
        signed: Result<(Nonce, Signature), SignError>,
    ) -> Result<(Responded, Message), Unsigned> {
        match signed {
            Ok((nonce, signature)) => {
                let response = Response {
                    credential: credential.clone(),
                    nonce,
                    signature,
                };
                Ok((Responded(self), Message::Response(response)))
            }
            Err(error) => Err(Unsigned { ready: self, error }),
        }
    }
}

impl Responded {
    /// Reads the server's answer.
    pub fn receive(self, message: Message) -> Result<Answer, HandshakeError> {
        match message {
            Message::Success => Ok(Answer::Accepted),
            Message::Failure(Code::AuthFailed) => Ok(Answer::Refused(self.next_attempt())),
            Message::Failure(code) => Err(HandshakeError::Failed(code)),
            other => Err(HandshakeError::unexpected(&other)),
        }
    }

    /// Spends one attempt, and returns `None` if it was the last.
    fn next_attempt(self) -> Option<Ready> {
        let Self(mut ready) = self;
        ready.attempts_left -= 1;
        if ready.attempts_left > 0 {
            Some(ready)
        } else {
            None
        }
    }
}
