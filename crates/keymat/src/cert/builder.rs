//! Issues certificates.

use std::ops::Range;

use safefs::Printable;

use super::claims::Claims;
use super::principal::{self, PrincipalError};
use super::{Certificate, MAX_LIST_LEN, Permissions, Role, Timestamp};
use crate::pattern::Network;
use crate::wire::Writer;
use crate::{
    AsyncSigner, KeyError, KeyType, Presence, PublicKey, SignError, Signature, Signer, VerifyError,
};

/// The contents of a certificate, for a CA to sign.
///
/// A user certificate starts with ssh-keygen's defaults, which permit everything. Nothing is
/// checked until [`Self::check`] or [`Self::sign`], which refuse a certificate that would not do
/// what it says.
///
/// ```
/// # #[cfg(feature = "private")] {
/// use std::time::{Duration, SystemTime};
///
/// use keymat::cert::{CertificateBuilder, Role, Timestamp};
/// use keymat::{KeySpec, PrivateKey};
///
/// let authority = PrivateKey::generate(KeySpec::Ed25519)?;
/// let host_key = PrivateKey::generate(KeySpec::Ed25519)?.public_key().clone();
///
/// let now = SystemTime::now();
/// let validity = Timestamp::from(now)..Timestamp::from(now + Duration::from_secs(3600));
/// let certificate = CertificateBuilder::new(Role::Host, host_key, "build server", validity)
///     .principal("build.example.org")
///     .serial(7)
///     .sign(&authority)?;
///
/// certificate.verify_host(authority.public_key(), "build.example.org", now)?;
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct CertificateBuilder {
    role: Role,
    key: PublicKey,
    key_id: String,
    validity: Range<Timestamp>,
    serial: u64,
    principals: Vec<String>,
    claims: Claims,
}

impl CertificateBuilder {
    /// Starts a certificate for `key`. It needs at least one [principal](Self::principal).
    ///
    /// `key_id` is a label, which sshd logs and a KRL can revoke. The end of `validity` is excluded.
    pub fn new(
        role: Role,
        key: PublicKey,
        key_id: impl Into<String>,
        validity: Range<Timestamp>,
    ) -> Self {
        Self {
            role,
            key,
            key_id: key_id.into(),
            validity,
            serial: 0,
            principals: Vec::new(),
            claims: Claims::defaults(role),
        }
    }

    /// Adds a user name or a host name that the certificate is good for.
    pub fn principal(mut self, name: impl Into<String>) -> Self {
        self.principals.push(name.into());
        self
    }

    /// Sets the serial number. The default is 0, by which no certificate can be revoked.
    pub fn serial(mut self, serial: u64) -> Self {
        self.serial = serial;
        self
    }

    /// Sets what a user's session may use. The default is everything.
    pub fn permissions(mut self, permissions: Permissions) -> Self {
        self.claims.permissions = permissions;
        self
    }

    /// Sets what a user's security key must attest. The default is a touch.
    pub fn presence(mut self, presence: Presence) -> Self {
        self.claims.presence = presence;
        self
    }

    /// Makes the server run `command`, whatever the user asks for.
    pub fn force_command(mut self, command: impl Into<String>) -> Self {
        self.claims.forced_command = Some(command.into());
        self
    }

    /// Adds a network that the user may come from. Without any, the user may come from anywhere.
    pub fn source_address(mut self, network: Network) -> Self {
        self.claims.source_addresses.push(network);
        self
    }

    /// Adds an extension of your own, named as in `name@example.org`.
    ///
    /// A server that does not know it ignores it.
    pub fn extension(mut self, name: &str, value: Option<&str>) -> Self {
        self.claims.add_extension(name, value);
        self
    }

    /// Adds a critical option of your own, named as in `name@example.org`.
    ///
    /// A server that does not know it refuses the certificate, as sshd does.
    pub fn critical_option(mut self, name: &str, value: Option<&str>) -> Self {
        self.claims.add_critical_option(name, value);
        self
    }

    /// Checks the contents, as signing does. Call it to fail before anyone is asked for a passphrase.
    pub fn check(&self) -> Result<(), IssueError> {
        if self.key.is_weak() {
            return Err(IssueError::WeakKey(self.key.bits()));
        }
        if self.key_id.is_empty() || self.key_id.contains(char::is_control) {
            return Err(IssueError::KeyId);
        }
        if self.validity.is_empty() {
            return Err(IssueError::EmptyValidity(self.validity.clone()));
        }

        self.check_principals()?;
        self.claims.check(self.role, &self.key)
    }

    /// Has `authority` sign the certificate. An RSA key signs with `rsa-sha2-512`.
    pub fn sign(&self, authority: &dyn Signer) -> Result<Certificate, IssueError> {
        let body = self.body(authority.public_key())?;
        let signature = authority.sign(&body)?;
        assemble(body, &signature, authority.public_key())
    }

    /// Like [`Self::sign`], for a CA that must be awaited, such as a key service.
    pub async fn sign_async(&self, authority: &dyn AsyncSigner) -> Result<Certificate, IssueError> {
        let body = self.body(authority.verifying_key())?;
        let signature = authority.sign_async(&body).await?;
        assemble(body, &signature, authority.verifying_key())
    }

    fn check_principals(&self) -> Result<(), IssueError> {
        if self.principals.is_empty() {
            return Err(IssueError::NoPrincipals);
        }
        if self.principals.len() > MAX_LIST_LEN {
            return Err(IssueError::TooMany);
        }

        for name in &self.principals {
            principal::check(self.role, name).map_err(|error| IssueError::Principal {
                name: Printable::excerpt(name.as_bytes()),
                error,
            })?;
        }
        Ok(())
    }

    /// Encodes all that the signature covers.
    fn body(&self, authority: &PublicKey) -> Result<Vec<u8>, IssueError> {
        self.check()?;
        if authority.is_weak() {
            return Err(IssueError::WeakAuthority(authority.bits()));
        }

        // The nonce keeps whoever asks for a certificate from choosing the bytes that are signed.
        let mut nonce = [0; NONCE_LEN];
        getrandom::fill(&mut nonce).map_err(|error| IssueError::Random(error.into()))?;

        let mut principals = Vec::new();
        for name in &self.principals {
            principals.put_string(name.as_bytes());
        }

        let mut body = Vec::new();
        body.put_string(KeyType::Certificate(self.key.algorithm()).name().as_bytes());
        body.put_string(&nonce);
        self.key.fields().map_err(KeyError::from)?.write(&mut body);
        body.extend(self.serial.to_be_bytes());
        body.extend(self.role.code().to_be_bytes());
        body.put_string(self.key_id.as_bytes());
        body.put_string(&principals);
        body.extend(self.validity.start.0.to_be_bytes());
        body.extend(self.validity.end.0.to_be_bytes());
        self.claims.write(&mut body);
        body.put_string(RESERVED);
        body.put_string(authority.as_bytes());

        if body.len() > MAX_BODY_LEN {
            return Err(IssueError::TooLarge);
        }
        Ok(body)
    }
}

fn assemble(
    mut body: Vec<u8>,
    signature: &Signature,
    authority: &PublicKey,
) -> Result<Certificate, IssueError> {
    // An agent or a key service may sign with another key, or with SHA-1.
    authority
        .verify_with(&body, signature, Presence::NONE)
        .map_err(IssueError::BadSignature)?;

    body.put_string(signature.as_bytes());
    Ok(Certificate::from_bytes(&body)?)
}

/// Why no certificate was issued.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum IssueError {
    /// The CA is an RSA key of this many bits.
    #[error("the CA is too weak: its RSA key has {0} bits, but at least 2048 are needed")]
    WeakAuthority(usize),
    /// The key to certify is an RSA key of this many bits.
    #[error("the key to certify is too weak: it has {0} bits, but RSA needs at least 2048")]
    WeakKey(usize),
    /// The key ID is empty, or has a control character.
    #[error("the certificate's ID must be one line of text, and not empty")]
    KeyId,
    /// The end is not after the start.
    #[error(
        "the certificate would never be valid: its end ({}) is not after its start ({})",
        .0.end, .0.start
    )]
    EmptyValidity(Range<Timestamp>),
    /// No principal was given.
    #[error("a certificate needs a principal; without one, some servers take it for anyone's")]
    NoPrincipals,
    /// A principal would not mean what it seems to.
    #[error("the principal \"{name}\" {error}")]
    Principal {
        /// A printable excerpt of the principal.
        name: String,
        /// What is wrong with it.
        #[source]
        error: PrincipalError,
    },
    /// A host certificate was given a user's option. Holds the option's name.
    #[error("{0} is for user certificates, and a host certificate cannot have it")]
    UserOption(String),
    /// The forced command is blank, or has a NUL.
    #[error("the forced command is empty or has a NUL character")]
    ForcedCommand,
    /// A source address is IPv4 written as IPv6.
    #[error("the source address {0} would match nobody; write an IPv4 address without ::ffff:")]
    MappedSource(Network),
    /// Verification was demanded of a key that is not on a security key.
    #[error("verify-required would have no effect, because the key is not on a security key")]
    NotSecurityKey,
    /// An option of your own is not named `name@domain`. Holds a printable excerpt of the name.
    #[error("\"{0}\" is not a name for an option of your own, which looks like name@example.org")]
    OptionName(String),
    /// An option of your own is repeated, or has a NUL in its value. Holds its name.
    #[error("the option \"{0}\" is repeated or has a NUL character")]
    OptionValue(String),
    /// One of the lists is too long.
    #[error("a certificate holds at most 256 principals, 256 options and 256 extensions")]
    TooMany,
    /// The certificate is too large to log in with.
    #[error("the certificate would be larger than the limit of 56 KiB")]
    TooLarge,
    /// The system gave no random bytes.
    #[error("cannot get random bytes: {0}")]
    Random(#[source] std::io::Error),
    /// The CA did not sign.
    #[error(transparent)]
    Sign(#[from] SignError),
    /// The CA gave a signature that does not verify.
    #[error("the CA gave a signature that is refused: {0}")]
    BadSignature(#[source] VerifyError),
    /// The certificate could not be read back.
    #[error("the certificate cannot be encoded: {0}")]
    Encoding(#[from] KeyError),
}

const NONCE_LEN: usize = 32;
const RESERVED: &[u8] = b"";
/// With the CA's signature and the holder's, this fits in a login message of 64 KiB.
const MAX_BODY_LEN: usize = 56 * 1024;
