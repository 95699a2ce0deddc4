//! Gives private keys to the agent.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::{Agent, AgentError};
use crate::key_fields::KeyFields;
use crate::wire::{Malformed, Reader, Writer};
use crate::{Algorithm, Certificate, KeyType, PrivateKey};

/// The terms on which an agent is to hold a key. By default there are none.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct AddOptions {
    /// The number of seconds after which the agent forgets the key.
    pub lifetime_seconds: Option<NonZeroU32>,
    /// Whether the agent asks the user before each signature.
    pub confirm: bool,
    /// The library through which the agent reaches a security key, if not its built-in one.
    pub security_key_provider: Option<PathBuf>,
}

impl Agent {
    /// Gives the agent a key, under the key's comment. One that it holds already gets the new terms.
    pub fn add(&self, key: &PrivateKey, options: &AddOptions) -> Result<(), AgentError> {
        let fields = key.encode_fields().map_err(|_| AgentError::BadKey)?;
        self.add_identity(&[&fields], key, options)
    }

    /// Gives the agent a certificate and its key. The agent holds this apart from the plain key.
    pub fn add_certificate(
        &self,
        key: &PrivateKey,
        certificate: &Certificate,
        options: &AddOptions,
    ) -> Result<(), AgentError> {
        if certificate.key() != key.public_key() {
            return Err(AgentError::ForeignCertificate);
        }

        let algorithm = key.public_key().algorithm();
        let mut start = Vec::new();
        start.put_string(KeyType::Certificate(algorithm).name().as_bytes());
        start.put_string(certificate.as_bytes());

        let fields = key.encode_fields().map_err(|_| AgentError::BadKey)?;
        let rest = fields_after_certificate(algorithm, &fields).map_err(|_| AgentError::BadKey)?;
        self.add_identity(&[&start, rest], key, options)
    }

    fn add_identity(
        &self,
        fields: &[&[u8]],
        key: &PrivateKey,
        options: &AddOptions,
    ) -> Result<(), AgentError> {
        let mut comment = Vec::new();
        comment.put_string(&without_nul(key.comment().as_bytes()));

        // An agent that knows no constraints may not know the message that carries them.
        let constraints = encode_constraints(key.public_key().algorithm(), options);
        let kind = if constraints.is_empty() {
            ADD_IDENTITY
        } else {
            ADD_ID_CONSTRAINED
        };

        // `concat` makes the buffer at its full size, so it leaves no copy behind.
        let kind = [kind];
        let mut parts = vec![&kind[..]];
        parts.extend(fields);
        parts.extend([&comment[..], &constraints]);
        self.command(&Zeroizing::new(parts.concat()))
    }
}

/// Drops the fields that a certificate stands in for, as OpenSSH's `sshkey_private_serialize` does.
fn fields_after_certificate(algorithm: Algorithm, fields: &[u8]) -> Result<&[u8], Malformed> {
    let mut reader = Reader::new(fields);
    let _type_name = reader.string()?;

    match algorithm {
        // These repeat their public half even after a certificate.
        Algorithm::Ed25519 | Algorithm::SkEd25519 => {}
        Algorithm::SkEcdsa => {
            let _curve = reader.string()?;
            let _point = reader.string()?;
        }
        Algorithm::Ecdsa(_) | Algorithm::Rsa => {
            KeyFields::read(algorithm, &mut reader)?;
        }
    }
    Ok(reader.rest())
}

fn encode_constraints(algorithm: Algorithm, options: &AddOptions) -> Vec<u8> {
    let mut constraints = Vec::new();

    if let Some(seconds) = options.lifetime_seconds {
        constraints.push(CONSTRAIN_LIFETIME);
        constraints.extend(seconds.get().to_be_bytes());
    }
    if options.confirm {
        constraints.push(CONSTRAIN_CONFIRM);
    }

    // ssh-agent refuses a security key that comes without a provider.
    if algorithm.is_security_key() {
        let provider = options.security_key_provider.as_deref();
        let provider = provider.unwrap_or(Path::new("internal"));
        constraints.push(CONSTRAIN_EXTENSION);
        constraints.put_string(b"sk-provider@openssh.com");
        constraints.put_string(provider.as_os_str().as_encoded_bytes());
    }

    constraints
}

/// ssh-agent reads a comment as a C string, and refuses the key if there is a NUL inside it.
fn without_nul(comment: &[u8]) -> Vec<u8> {
    comment
        .iter()
        .map(|&byte| if byte == 0 { b' ' } else { byte })
        .collect()
}

const ADD_IDENTITY: u8 = 17;
const ADD_ID_CONSTRAINED: u8 = 25;

const CONSTRAIN_LIFETIME: u8 = 1;
const CONSTRAIN_CONFIRM: u8 = 2;
const CONSTRAIN_EXTENSION: u8 = 255;
