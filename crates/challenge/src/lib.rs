#![doc = include_str!("../README.md")]

pub mod client;
mod error;
mod identity;
mod message;
pub mod server;
mod transcript;

pub use error::HandshakeError;
pub use identity::{AsyncIdentity, Identity};
pub use keymat::{
    self, AsyncSigner, Certificate, Credential, KeyError, KeyType, Presence, PublicKey, SignError,
    SignFuture, Signature, Signer, VerifyError,
};
pub use message::{Challenge, Code, Message, MessageError, Open, Response};
pub use transcript::{Binding, CONTEXT, Nonce, client_transcript, server_transcript};
pub use transcript::{sign_client, sign_server, verify_client, verify_server};

/// The version of the handshake that this crate speaks.
pub const VERSION: u32 = 1;

/// How many keys a client may try on one connection.
pub const MAX_ATTEMPTS: u8 = 6;
