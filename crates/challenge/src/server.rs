//! The server's side of the handshake.
//!
//! [`challenge`] proves the host key, and [`Challenged::receive`] checks each key that the client
//! tries. Each step consumes its state, so none can be skipped or repeated.

use keymat::{Credential, KeyType, Presence, Signature, VerifyError};

use crate::{AsyncIdentity, Binding, Challenge, Code, HandshakeError, Identity, Message, Nonce};
use crate::{MAX_ATTEMPTS, Response, VERSION, client_transcript, server_transcript, sign_server};

/// Answers the client's first message with a proof by one of `host_keys`.
///
/// The key is of the first type in the client's list that the server has. If it has none of them,
/// it uses its first plain key.
pub fn challenge(
    binding: Binding,
    host_keys: &[Identity],
    message: Message,
) -> Result<(Challenged, Message), HandshakeError> {
    let wanted = read_open(message)?;
    let identity = choose_host_key(host_keys, Identity::credential, &wanted)
        .ok_or(HandshakeError::NoHostKey)?;

    let nonce = Nonce::generate().map_err(HandshakeError::Random)?;
    let signature =
        sign_server(identity.signer(), &binding, &nonce).map_err(HandshakeError::Sign)?;

    Ok(proof(binding, nonce, identity.credential(), signature))
}

/// Like [`challenge`], but awaits the host key's signer.
pub async fn challenge_async(
    binding: Binding,
    host_keys: &[AsyncIdentity],
    message: Message,
) -> Result<(Challenged, Message), HandshakeError> {
    let wanted = read_open(message)?;
    let identity = choose_host_key(host_keys, AsyncIdentity::credential, &wanted)
        .ok_or(HandshakeError::NoHostKey)?;

    let nonce = Nonce::generate().map_err(HandshakeError::Random)?;
    let transcript = server_transcript(&binding, &nonce);
    let signature = identity
        .signer()
        .sign_async(&transcript)
        .await
        .map_err(HandshakeError::Sign)?;

    Ok(proof(binding, nonce, identity.credential(), signature))
}

/// Checks the client's first message, and returns the host key types that it asks for.
fn read_open(message: Message) -> Result<Vec<KeyType>, HandshakeError> {
    let Message::Open(open) = message else {
        return Err(HandshakeError::unexpected(&message));
    };
    if open.version != VERSION {
        return Err(HandshakeError::Version(open.version));
    }
    Ok(open.host_key_types)
}

fn choose_host_key<'a, K>(
    host_keys: &'a [K],
    credential_of: fn(&K) -> &Credential,
    wanted: &[KeyType],
) -> Option<&'a K> {
    for &key_type in wanted {
        let matching = host_keys
            .iter()
            .find(|key| credential_of(key).key_type() == key_type);
        if matching.is_some() {
            return matching;
        }
    }

    // A client that did not ask for a certificate may have no way to check one.
    host_keys
        .iter()
        .find(|key| credential_of(key).certificate().is_none())
}

/// The message that carries the server's signature, and the state that follows it.
fn proof(
    binding: Binding,
    nonce: Nonce,
    credential: &Credential,
    signature: Signature,
) -> (Challenged, Message) {
    let state = Challenged {
        binding,
        nonce,
        attempts_left: MAX_ATTEMPTS,
    };
    let proof = Challenge {
        credential: credential.clone(),
        challenge: binding,
        nonce,
        signature,
    };
    (state, Message::Challenge(proof))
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
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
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

        if let Err(refusal) = self.verify(&response, Presence::NONE) {
            return Ok(self.conclude(response.credential, Err(refusal)));
        }

        let answer = authorise(&response.credential);
        let decision = self.apply(&response, answer);
        Ok(self.conclude(response.credential, decision))
    }

    /// Like [`Self::receive`], but awaits `authorise`, which may ask a database.
    ///
    /// The signature is checked when the future is first polled. Dropping the future, say at a
    /// deadline, ends the handshake.
    pub async fn receive_async<T, E>(
        self,
        message: Message,
        authorise: impl AsyncFnOnce(&Credential) -> Result<(T, Presence), E>,
    ) -> Result<Attempt<T, E>, HandshakeError> {
        let Message::Response(response) = message else {
            return Err(HandshakeError::unexpected(&message));
        };

        if let Err(refusal) = self.verify(&response, Presence::NONE) {
            return Ok(self.conclude(response.credential, Err(refusal)));
        }

        let answer = authorise(&response.credential).await;
        let decision = self.apply(&response, answer);
        Ok(self.conclude(response.credential, decision))
    }

    fn verify<E>(&self, response: &Response, presence: Presence) -> Result<(), Refusal<E>> {
        let transcript = client_transcript(&self.binding, &self.nonce, &response.nonce);
        let key = response.credential.key();

        key.verify_with(&transcript, &response.signature, presence)
            .map_err(Refusal::Signature)
    }

    /// Applies the authoriser's answer to a response whose signature is valid.
    fn apply<T, E>(
        &self,
        response: &Response,
        answer: Result<(T, Presence), E>,
    ) -> Result<T, Refusal<E>> {
        let (grant, presence) = answer.map_err(Refusal::Denied)?;

        // Only the authoriser knows whether this key needs a touch or a PIN, so a security key's
        // signature is checked a second time.
        let key = response.credential.key();
        if key.algorithm().is_security_key() {
            self.verify(response, presence)?;
        }
        Ok(grant)
    }

    fn conclude<T, E>(
        self,
        credential: Credential,
        decision: Result<T, Refusal<E>>,
    ) -> Attempt<T, E> {
        match decision {
            Ok(grant) => Attempt::Accepted { credential, grant },
            Err(refusal) => Attempt::Refused {
                credential,
                refusal,
                next: self.next_attempt(),
            },
        }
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
    /// What the client presented, whether or not it was accepted.
    pub fn credential(&self) -> &Credential {
        match self {
            Self::Accepted { credential, .. } | Self::Refused { credential, .. } => credential,
        }
    }

    /// What to send to the client. Every refusal looks the same.
    pub fn reply(&self) -> Message {
        match self {
            Self::Accepted { .. } => Message::Success,
            Self::Refused { .. } => Message::Failure(Code::AuthFailed),
        }
    }
}
