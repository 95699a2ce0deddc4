//! Signatures on files and git commits, as `ssh-keygen -Y sign` makes them (`PROTOCOL.sshsig`).
//!
//! A signature covers a hash of the message and a *namespace*, such as `git` or
//! `backup@example.org`. The namespace keeps a signature that was made for one purpose from
//! counting for another.
//!
//! ```
//! # #[cfg(feature = "private")] {
//! use keymat::sshsig::SshSig;
//! use keymat::{KeySpec, PrivateKey};
//!
//! let key = PrivateKey::generate(KeySpec::Ed25519)?;
//! let text = SshSig::sign(&key, "backup@example.org", b"contents")?.to_string();
//!
//! let signature: SshSig = text.parse()?;
//! signature.verify(key.public_key(), "backup@example.org", b"contents")?;
//! assert!(signature.verify(key.public_key(), "git", b"contents").is_err());
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A message of any size can be streamed through [`Digest::read`]. To accept any signer from a
//! list, give the result of [`SshSig::identify`] to the `allowedsigners` crate.

mod armor;
mod digest;
mod error;
mod webauthn;

use std::fmt;
use std::str::FromStr;

use safefs::Printable;

pub use self::armor::openssh_incompatibility;
pub use self::digest::{Digest, MessageHash};
pub use self::error::{CheckError, FormatError, SigningError};
use crate::cert::CertificateError;
use crate::verify::read_flags;
use crate::wire::{Malformed, Reader, Writer};
use crate::{Certificate, Credential, Presence, PublicKey, Signature, Signer, VerifyError};

/// A signature on a message, with the key that is said to have made it.
///
/// `Display` and `FromStr` use the text of a `.sig` file.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct SshSig {
    credential: Credential,
    namespace: Box<[u8]>,
    hash: MessageHash,
    signature: Signature,
}

impl SshSig {
    /// Signs `message` for the purpose that `namespace` names, hashing it with SHA-512.
    pub fn sign(
        signer: &(impl Signer + ?Sized),
        namespace: impl AsRef<[u8]>,
        message: &[u8],
    ) -> Result<Self, SigningError> {
        let digest = Digest::of(MessageHash::default(), message);
        Self::sign_digest(signer, namespace, &digest)
    }

    /// Like [`Self::sign`], for a message that has been hashed already.
    pub fn sign_digest(
        signer: &(impl Signer + ?Sized),
        namespace: impl AsRef<[u8]>,
        digest: &Digest,
    ) -> Result<Self, SigningError> {
        let namespace = namespace.as_ref();
        if !is_namespace(namespace) {
            return Err(SigningError::Namespace);
        }

        Ok(Self {
            signature: signer.sign(&signed_data(namespace, digest))?,
            credential: signer.public_key().clone().into(),
            namespace: namespace.into(),
            hash: digest.hash(),
        })
    }

    /// Puts a certificate for the signing key in place of that key.
    ///
    /// The signature does not cover the certificate. Anyone can exchange it for another
    /// certificate of the same key, or for the plain key.
    pub fn with_certificate(self, certificate: Certificate) -> Result<Self, SigningError> {
        if certificate.key() != self.credential.key() {
            return Err(SigningError::ForeignCertificate);
        }
        check_own_signature(&certificate)?;

        Ok(Self {
            credential: certificate.into(),
            ..self
        })
    }

    /// Checks that `key` signed `message` in `namespace`.
    ///
    /// A certificate in the signature counts only as its key. As in ssh-keygen, a security key
    /// need not have been touched: [`SignedBy::presence`] tells whether it was.
    pub fn verify(
        &self,
        key: &PublicKey,
        namespace: impl AsRef<[u8]>,
        message: &[u8],
    ) -> Result<(), CheckError> {
        if self.credential.key() != key {
            return Err(CheckError::WrongKey);
        }

        self.identify(namespace, message).map(drop)
    }

    /// Checks the signature against the key that it carries, and says which key that is.
    ///
    /// Anyone can make a signature that passes. The caller must decide whether to trust the signer.
    pub fn identify(
        &self,
        namespace: impl AsRef<[u8]>,
        message: &[u8],
    ) -> Result<SignedBy<'_>, CheckError> {
        self.identify_digest(namespace, &Digest::of(self.hash, message))
    }

    /// Like [`Self::identify`], for a message that has been hashed with [`Self::hash`].
    pub fn identify_digest(
        &self,
        namespace: impl AsRef<[u8]>,
        digest: &Digest,
    ) -> Result<SignedBy<'_>, CheckError> {
        let namespace = namespace.as_ref();
        if *self.namespace != *namespace {
            return Err(CheckError::WrongNamespace {
                expected: Printable::excerpt(namespace),
                actual: Printable::excerpt(&self.namespace),
            });
        }
        if digest.hash() != self.hash {
            return Err(CheckError::WrongHash(self.hash));
        }

        match self.verify_data(&signed_data(&self.namespace, digest)) {
            Ok(presence) => Ok(SignedBy {
                signature: self,
                presence,
            }),
            Err(VerifyError::Mismatch) => Err(CheckError::Mismatch),
            Err(error) => Err(CheckError::Refused(error)),
        }
    }

    /// Parses the text of a `.sig` file.
    ///
    /// Its lines may have any length, be indented, or end in CRLF, and it may have a byte-order
    /// mark. Whatever follows the `END` line is ignored, as by ssh-keygen.
    pub fn parse(text: &[u8]) -> Result<Self, FormatError> {
        Self::from_bytes(&armor::decode(text)?)
    }

    /// Decodes the binary form: what a `.sig` file holds in base64.
    pub fn from_bytes(blob: &[u8]) -> Result<Self, FormatError> {
        let mut reader = Reader::new(blob.strip_prefix(MAGIC).ok_or(Malformed)?);
        let version = reader.u32()?;
        if version != VERSION {
            return Err(FormatError::Version(version));
        }

        let credential = reader.string()?;
        let namespace = reader.string()?;
        let _reserved = reader.string()?;
        let hash = reader.string()?;
        let signature = reader.string()?;
        reader.finish()?;

        if !is_namespace(namespace) {
            return Err(FormatError::Malformed);
        }

        // OpenSSH does not even decode a certificate that its own CA did not sign.
        let credential = Credential::from_bytes(credential)?;
        if let Some(certificate) = credential.certificate() {
            check_own_signature(certificate)?;
        }

        Ok(Self {
            credential,
            namespace: namespace.into(),
            hash: MessageHash::from_name(hash)?,
            signature: Signature::from_bytes(signature).map_err(|_| Malformed)?,
        })
    }

    /// The binary form.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut blob = MAGIC.to_vec();
        blob.extend(VERSION.to_be_bytes());
        blob.put_string(self.credential.as_bytes());
        blob.put_string(&self.namespace);
        blob.put_string(RESERVED);
        blob.put_string(self.hash.name().as_bytes());
        blob.put_string(self.signature.as_bytes());
        blob
    }

    /// The key or certificate that the signature names. Only verifying shows that it signed.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// The namespace that the signature names.
    pub fn namespace(&self) -> &[u8] {
        &self.namespace
    }

    /// The hash that the message must go through.
    pub fn hash(&self) -> MessageHash {
        self.hash
    }

    /// Verifies the inner signature, and returns what a security key attests in it.
    fn verify_data(&self, data: &[u8]) -> Result<Presence, VerifyError> {
        let key = self.credential.key();
        let parts = self.signature.parts()?;

        if parts.name == webauthn::ALGORITHM {
            webauthn::verify(key, data, &parts)?;
        } else {
            key.verify_with(data, &self.signature, Presence::NONE)?;
        }

        // Only a security key's signature can have passed with anything after it.
        Ok(parts
            .trailer
            .first()
            .copied()
            .map_or(Presence::NONE, read_flags))
    }
}

impl FromStr for SshSig {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        Self::parse(text.as_bytes())
    }
}

/// Writes the text of a `.sig` file, with its final newline.
impl fmt::Display for SshSig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        armor::encode(f, &self.to_bytes())
    }
}

/// Proof that some key signed a message. It does not say that the key deserves trust.
#[derive(Clone, Copy, Debug)]
#[must_use = "anyone can make a valid signature, so check who the signer is"]
pub struct SignedBy<'a> {
    signature: &'a SshSig,
    presence: Presence,
}

impl<'a> SignedBy<'a> {
    /// The key that signed, or a certificate for it whose CA, names and dates are unchecked.
    pub fn credential(&self) -> &'a Credential {
        &self.signature.credential
    }

    /// The namespace in which it signed.
    pub fn namespace(&self) -> &'a [u8] {
        &self.signature.namespace
    }

    /// What a security key attested. Other keys attest nothing.
    pub fn presence(&self) -> Presence {
        self.presence
    }
}

/// The bytes that the key signs.
fn signed_data(namespace: &[u8], digest: &Digest) -> Vec<u8> {
    let mut data = MAGIC.to_vec();
    data.put_string(namespace);
    data.put_string(RESERVED);
    data.put_string(digest.hash().name().as_bytes());
    data.put_string(digest.as_bytes());
    data
}

/// The format forbids an empty namespace, and OpenSSH handles it as a C string.
fn is_namespace(namespace: &[u8]) -> bool {
    !namespace.is_empty() && !namespace.contains(&0)
}

fn check_own_signature(certificate: &Certificate) -> Result<(), CertificateError> {
    certificate.check_signature(certificate.authority())
}

const MAGIC: &[u8] = b"SSHSIG";
const VERSION: u32 = 1;
/// OpenSSH signs this field as empty, whatever a signature holds in it.
const RESERVED: &[u8] = b"";
