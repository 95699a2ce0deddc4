//! The server's side. Each step consumes its state, so none can be skipped or repeated.

use keymat::{Credential, Presence, VerifyError};

use crate::{Binding, Challenge, Code, HandshakeError, Identity, Message, Nonce, Response};
use crate::{MAX_ATTEMPTS, VERSION, client_transcript, sign_server};

/// Answers the client's first message with a proof by one of `host_keys`.
///
/// It picks the first type that the client lists, or else its own first plain key.
pub fn challenge(
    binding: Binding,
    host_keys: &[Identity],
    message: Message,
) -> Result<(Challenged, Message), HandshakeError> {
    let Message::Open(open) = message else {
        return Err(HandshakeError::unexpected(&message));
    };
    if open.version != VERSION {
        return Err(HandshakeError::Version(open.version));
    }
    let of_type = |&wanted| {
        host_keys
            .iter()
            .find(|key| key.credential().key_type() == wanted)
    };
    let plain = || {
        host_keys
            .iter()
            .find(|key| key.credential().certificate().is_none())
    };
    let identity = open.host_key_types.iter().find_map(of_type).or_else(plain);
    let identity = identity.ok_or(HandshakeError::NoHostKey)?;

    let nonce = Nonce::generate().map_err(HandshakeError::Random)?;
    let signature =
        sign_server(identity.signer(), &binding, &nonce).map_err(HandshakeError::Sign)?;
    let credential = identity.credential().clone();
    let proof = Challenge {
        credential,
        challenge: binding,
        nonce,
        signature,
    };
    Ok((
        Challenged {
            binding,
            nonce,
            attempts_left: MAX_ATTEMPTS,
        },
        Message::Challenge(proof),
    ))
}

/// Waiting for the client's proof.
#[derive(Debug)]
pub struct Challenged {
    binding: Binding,
    nonce: Nonce,
    attempts_left: u8,
}

/// How one key fared.
#[derive(Debug)]
#[must_use]
pub enum Attempt<T, E> {
    /// Both sides are proven.
    Accepted {
        /// What the client presented.
        credential: Credential,
        /// What the authoriser returned.
        grant: T,
    },
    /// The key was refused.
    Refused {
        /// What the client presented.
        credential: Credential,
        /// Why, for the server's log alone.
        refusal: Refusal<E>,
        /// The next state, unless that was the last attempt.
        next: Option<Challenged>,
    },
}

/// Why a key was refused.
#[derive(Debug, thiserror::Error)]
pub enum Refusal<E> {
    /// The signature fails, or lacks the touch or verification demanded.
    #[error("{0}")]
    Signature(VerifyError),
    /// The authoriser said no.
    #[error("{0}")]
    Denied(E),
}

impl Challenged {
    /// Judges the client's proof.
    ///
    /// `authorise` is asked only about a key that the client has proved to hold, so
    /// nobody can probe for which keys are listed. It returns what the caller wants
    /// to keep, and what a security key must have attested.
    pub fn receive<T, E>(
        self,
        message: Message,
        authorise: impl FnOnce(&Credential) -> Result<(T, Presence), E>,
    ) -> Result<Attempt<T, E>, HandshakeError> {
        let Message::Response(Response {
            credential,
            nonce,
            signature,
        }) = message
        else {
            return Err(HandshakeError::unexpected(&message));
        };
        let transcript = client_transcript(&self.binding, &self.nonce, &nonce);
        let key = credential.key();
        let verify = |demand| {
            key.verify_with(&transcript, &signature, demand)
                .map_err(Refusal::Signature)
        };
        let judged = verify(Presence::NONE).and_then(|()| {
            let (grant, demand) = authorise(&credential).map_err(Refusal::Denied)?;
            if key.algorithm().is_security_key() {
                verify(demand)?;
            }
            Ok(grant)
        });
        let attempts_left = self.attempts_left - 1;
        Ok(match judged {
            Ok(grant) => Attempt::Accepted { credential, grant },
            Err(refusal) => {
                let next = (attempts_left > 0).then_some(Self {
                    attempts_left,
                    ..self
                });
                Attempt::Refused {
                    credential,
                    refusal,
                    next,
                }
            }
        })
    }
}

impl<T, E> Attempt<T, E> {
    /// What to send to the client. Every refusal looks the same.
    pub fn reply(&self) -> Message {
        match self {
            Self::Accepted { .. } => Message::Success,
            Self::Refused { .. } => Message::Failure(Code::AuthFailed),
        }
    }
}
