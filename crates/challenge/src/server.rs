//! The server's side of the handshake.
//!
//! [`challenge`] proves the host key, and [`Challenged::receive`] checks each key that the client
//! tries. Each step consumes its state, so none can be skipped or repeated.

use keymat::{Credential, KeyType, Presence, VerifyError};

use crate::{Binding, Challenge, Code, HandshakeError, Identity, Message, Nonce, Response};
use crate::{MAX_ATTEMPTS, VERSION, client_transcript, sign_server};

/// Answers the client's first message with a proof by one of `host_keys`.
///
/// The key is of the first type in the client's list that the server has. If it has none of them,
/// it uses its first plain key.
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

    let identity =
        choose_host_key(host_keys, &open.host_key_types).ok_or(HandshakeError::NoHostKey)?;
    let nonce = Nonce::generate().map_err(HandshakeError::Random)?;
    let signature =
        sign_server(identity.signer(), &binding, &nonce).map_err(HandshakeError::Sign)?;

    let state = Challenged {
        binding,
        nonce,
        attempts_left: MAX_ATTEMPTS,
    };
    let proof = Challenge {
        credential: identity.credential().clone(),
        challenge: binding,
        nonce,
        signature,
    };
    Ok((state, Message::Challenge(proof)))
}

fn choose_host_key<'a>(host_keys: &'a [Identity], wanted: &[KeyType]) -> Option<&'a Identity> {
    for &key_type in wanted {
        let matching = host_keys
            .iter()
            .find(|key| key.credential().key_type() == key_type);
        if matching.is_some() {
            return matching;
        }
    }

    // A client that did not ask for a certificate may have no way to check one.
    host_keys
        .iter()
        .find(|key| key.credential().certificate().is_none())
}

/// Waiting for the client's proof.
#[derive(Debug)]
pub struct Challenged {
    binding: Binding,
    nonce: Nonce,
    attempts_left: u8,
}

/// The result of one key that the client tried.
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
        /// The reason, which is for the server's log and must not reach the client.
        refusal: Refusal<E>,
        /// The next state, unless that was the last attempt.
        next: Option<Challenged>,
    },
}

/// Why a key was refused.
#[derive(Debug, thiserror::Error)]
pub enum Refusal<E> {
    /// The signature is not valid, or lacks the touch or verification that was required.
    #[error("{0}")]
    Signature(#[source] VerifyError),
    /// The authoriser refused the key.
    // This is no `source`, because `E` does not have to be an error type.
    #[error("{0}")]
    Denied(E),
}

impl Challenged {
    /// Checks the client's proof, and asks `authorise` whether its key may log in.
    ///
    /// `authorise` is asked only about a key that the client has proved to hold, so nobody can
    /// probe for which keys are listed. To admit the key, it returns a value that comes back in
    /// [`Attempt::Accepted`], and the [`Presence`] that a hardware security key must have attested.
    pub fn receive<T, E>(
        self,
        message: Message,
        authorise: impl FnOnce(&Credential) -> Result<(T, Presence), E>,
    ) -> Result<Attempt<T, E>, HandshakeError> {
        let Message::Response(response) = message else {
            return Err(HandshakeError::unexpected(&message));
        };

        let decision = self.decide(&response, authorise);
        let credential = response.credential;
        Ok(match decision {
            Ok(grant) => Attempt::Accepted { credential, grant },
            Err(refusal) => Attempt::Refused {
                credential,
                refusal,
                next: self.next_attempt(),
            },
        })
    }

    fn decide<T, E>(
        &self,
        response: &Response,
        authorise: impl FnOnce(&Credential) -> Result<(T, Presence), E>,
    ) -> Result<T, Refusal<E>> {
        let transcript = client_transcript(&self.binding, &self.nonce, &response.nonce);
        let key = response.credential.key();
        let signature = &response.signature;

        key.verify_with(&transcript, signature, Presence::NONE)
            .map_err(Refusal::Signature)?;

        let (grant, presence) = authorise(&response.credential).map_err(Refusal::Denied)?;

        // Only the authoriser knows whether this key needs a touch or a PIN, so a security key's
        // signature is checked a second time.
        if key.algorithm().is_security_key() {
            key.verify_with(&transcript, signature, presence)
                .map_err(Refusal::Signature)?;
        }
        Ok(grant)
    }

    /// Spends one attempt, and returns `None` if it was the last.
    fn next_attempt(self) -> Option<Self> {
        let attempts_left = self.attempts_left - 1;
        if attempts_left > 0 {
            Some(Self {
                attempts_left,
                ..self
            })
        } else {
            None
        }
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
