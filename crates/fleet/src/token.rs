//! The single-use token with which a new host joins a fleet.
//!
//! A token holds the seed of an Ed25519 key, and the new host logs in to the hub with that key. So
//! the secret never crosses the network, the hub stores only the key's fingerprint, and a stranger
//! never gets past the handshake.
//!
//! Its text is `qsh-join-1.`, then the seed and the hub's fingerprint in URL-safe base64.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use keymat::{Fingerprint, PrivateKey, PublicKey};
use zeroize::Zeroizing;

use crate::Error;

/// A single-use secret for joining, with the fingerprint of the hub's key. It is wiped on drop.
#[derive(Clone)]
pub struct Token {
    seed: Zeroizing<[u8; 32]>,
    hub: [u8; 32],
}

/// Why text is not a token.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TokenError {
    /// It does not start with `qsh-join-`.
    #[error("this is not a join token, which starts with {PREFIX}")]
    Foreign,
    /// It is of a later format.
    #[error("this token is from a newer qsh-auth; upgrade")]
    Newer,
    /// It is cut short, or has stray characters.
    #[error("the token is damaged or incomplete")]
    Damaged,
}

impl Token {
    /// The text to hand to the new host.
    pub fn expose(&self) -> Zeroizing<String> {
        let payload = Zeroizing::new([*self.seed, self.hub]);

        // Room for the whole text, because growing the string would leave a copy that is not wiped.
        let mut text = Zeroizing::new(String::with_capacity(128));
        text.push_str(PREFIX);
        text.push_str("1.");
        URL_SAFE_NO_PAD.encode_string(payload.as_flattened(), &mut text);
        text
    }

    /// The fingerprint of the hub's key.
    pub fn hub(&self) -> Fingerprint {
        Fingerprint::Sha256(self.hub)
    }

    /// Generates a token for the hub that has `hub_key`.
    pub(crate) fn generate(hub_key: &PublicKey) -> Result<Self, Error> {
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *seed).map_err(Error::internal)?;

        match hub_key.fingerprint() {
            Fingerprint::Sha256(hub) => Ok(Self { seed, hub }),
            other => Err(Error::Other(format!("a token cannot pin {other}"))),
        }
    }

    /// The key with which the token's holder logs in to the hub.
    pub(crate) fn key(&self) -> Result<PrivateKey, Error> {
        PrivateKey::from_ed25519_seed(&self.seed).map_err(Error::GenerateKey)
    }
}

impl FromStr for Token {
    type Err = TokenError;

    fn from_str(text: &str) -> Result<Self, TokenError> {
        let Some(rest) = text.trim().strip_prefix(PREFIX) else {
            return Err(TokenError::Foreign);
        };

        let (version, encoded) = rest.split_once('.').ok_or(TokenError::Damaged)?;
        match version.parse::<u32>() {
            Ok(1) => {}
            Ok(2..) => return Err(TokenError::Newer),
            Ok(0) | Err(_) => return Err(TokenError::Damaged),
        }

        // The decoder's error is dropped because it would quote a byte of the secret.
        let payload = URL_SAFE_NO_PAD
            .decode(encoded)
            .map(Zeroizing::new)
            .map_err(|_| TokenError::Damaged)?;
        let ([seed, hub], []) = payload.as_chunks() else {
            return Err(TokenError::Damaged);
        };

        Ok(Self {
            seed: Zeroizing::new(*seed),
            hub: *hub,
        })
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token")
            .field("hub", &self.hub())
            .finish_non_exhaustive()
    }
}

const PREFIX: &str = "qsh-join-";
