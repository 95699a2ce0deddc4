//! A join token is the seed of a key that the hub admits once.
//!
//! So a stranger never gets past the handshake, the secret never crosses the network,
//! and the hub stores only a hash of the public half.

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
    /// It does not start as one.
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
        let mut text = Zeroizing::new(String::with_capacity(128));
        text.extend([PREFIX, "1."]);
        URL_SAFE_NO_PAD.encode_string(
            Zeroizing::new([*self.seed, self.hub]).as_flattened(),
            &mut text,
        );
        text
    }

    /// The fingerprint of the hub's key.
    pub fn hub(&self) -> Fingerprint {
        Fingerprint::Sha256(self.hub)
    }

    pub(crate) fn generate(hub: &PublicKey) -> Result<Self, Error> {
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *seed).map_err(Error::other)?;
        match hub.fingerprint() {
            Fingerprint::Sha256(hub) => Ok(Self { seed, hub }),
            other => Err(Error::other(format_args!("a token cannot pin {other}"))),
        }
    }

    pub(crate) fn key(&self) -> Result<PrivateKey, Error> {
        PrivateKey::from_ed25519_seed(&self.seed).map_err(Error::other)
    }
}

impl FromStr for Token {
    type Err = TokenError;

    fn from_str(text: &str) -> Result<Self, TokenError> {
        let rest = text
            .trim()
            .strip_prefix(PREFIX)
            .ok_or(TokenError::Foreign)?;
        let (version, body) = rest.split_once('.').ok_or(TokenError::Damaged)?;
        match version.parse::<u32>() {
            Ok(1) => {}
            Ok(2..) => return Err(TokenError::Newer),
            _ => return Err(TokenError::Damaged),
        }
        let bytes = Zeroizing::new(
            URL_SAFE_NO_PAD
                .decode(body)
                .map_err(|_| TokenError::Damaged)?,
        );
        match bytes.as_chunks() {
            ([seed, hub], []) => Ok(Self {
                seed: Zeroizing::new(*seed),
                hub: *hub,
            }),
            _ => Err(TokenError::Damaged),
        }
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
