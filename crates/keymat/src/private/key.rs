//! A private key in memory, ready to sign or to be saved.

use std::fmt;
use std::path::Path;

use aws_lc_rs::signature::{RSA_PKCS1_SHA512, RsaKeyPair};
use p256::ecdsa::signature::Signer as _;
use ssh_key::encoding::Encode;
use ssh_key::private::{EcdsaKeypair, Ed25519Keypair, KeypairData};
use ssh_key::public::KeyData;
use zeroize::Zeroizing;

use super::protection::Protection;
use super::{FormatError, Passphrase, SaveError, ecdsa, openssh, rsa_key};
use crate::wire::{Malformed, Writer};
use crate::{Algorithm, Comment, KeyLine, PublicKey, SignError, Signature, Signer};

/// A private key whose halves are known to match. It is wiped on drop.
pub struct PrivateKey {
    pub(super) public: PublicKey,
    pub(super) keypair: KeypairData,
    comment: Comment,
    pub(super) protection: Protection,
    /// An RSA key as aws-lc-rs holds it, to sign in constant time. `None` for other types, and
    /// for an RSA key that aws-lc-rs refuses.
    rsa_signer: Option<RsaKeyPair>,
}

impl PrivateKey {
    /// The public half.
    pub fn public_key(&self) -> &PublicKey {
        &self.public
    }

    /// The comment stored with the key.
    pub fn comment(&self) -> &Comment {
        &self.comment
    }

    /// The same key with another comment.
    #[must_use]
    pub fn with_comment(self, comment: impl Into<Comment>) -> Self {
        Self {
            comment: comment.into(),
            ..self
        }
    }

    /// The line of the `.pub` file.
    pub fn public_line(&self) -> KeyLine {
        KeyLine::new(self.public.clone(), self.comment.clone())
    }

    /// The secret seed of an Ed25519 key, for deriving other keys from it.
    pub fn expose_ed25519_seed(&self) -> Option<&[u8; 32]> {
        self.keypair.ed25519().map(|pair| pair.private.as_ref())
    }

    /// Checks that this key can sign by itself, without ssh-agent.
    pub fn check_can_sign(&self) -> Result<(), SignError> {
        let bits = self.public.bits();
        if self.public.is_weak() {
            return Err(SignError::WeakKey(bits));
        }

        match self.public.algorithm() {
            Algorithm::Ed25519 | Algorithm::Ecdsa(_) => Ok(()),
            Algorithm::SkEd25519 | Algorithm::SkEcdsa => Err(SignError::NeedsAgent),
            Algorithm::Rsa if bits > MAX_SIGNING_BITS => Err(SignError::OversizedKey(bits)),
            Algorithm::Rsa if self.rsa_signer.is_none() => {
                Err(SignError::Other(UnusualRsaKey.into()))
            }
            Algorithm::Rsa => Ok(()),
        }
    }

    /// The text of an OpenSSH key file. An empty passphrase counts as none.
    ///
    /// A key that came from such a file gets at least as many rounds of bcrypt as it had there.
    pub fn to_openssh(
        &self,
        passphrase: Option<&Passphrase>,
    ) -> Result<Zeroizing<Vec<u8>>, SaveError> {
        openssh::encode(self, passphrase)
    }

    /// Writes the key to a new file of mode 0600. An existing file is never overwritten.
    pub fn save(&self, path: &Path, passphrase: Option<&Passphrase>) -> Result<(), SaveError> {
        let text = self.to_openssh(passphrase)?;
        safefs::create(path, &text, safefs::PRIVATE)?;
        Ok(())
    }

    /// Like [`Self::save`], and writes `PATH.pub` too. If either exists, neither is written.
    pub fn save_pair(&self, path: &Path, passphrase: Option<&Passphrase>) -> Result<(), SaveError> {
        let public_path = safefs::with_suffix(path, ".pub");
        for target in [path, &public_path] {
            if safefs::exists(target) {
                return Err(safefs::Error::new(target, safefs::ErrorKind::Exists).into());
            }
        }

        // The private half goes first. Of two processes that race, only the one that creates it
        // goes on, and after a crash the public half can be derived from it.
        self.save(path, passphrase)?;

        let line = safefs::with_line(b"", &self.public_line().to_bytes());
        safefs::create(&public_path, &line, safefs::PUBLIC)?;
        Ok(())
    }

    /// Checks that the private half of `keypair` belongs to its public half.
    pub(super) fn new(keypair: KeypairData, comment: Comment) -> Result<Self, FormatError> {
        // This comes first, because it limits the size of an RSA key before any arithmetic on it.
        let public = public_half(&keypair)?;

        let mut rsa_signer = None;
        match &keypair {
            KeypairData::Ed25519(pair) => check_ed25519(pair)?,
            KeypairData::Ecdsa(pair) => check_ecdsa(pair, &public)?,
            KeypairData::Rsa(pair) => {
                rsa_key::check(pair)?;
                rsa_signer = rsa_key::new_signer(pair);
            }
            // The secret stays on the device, so there is nothing to check.
            _ if public.algorithm().is_security_key() => {}
            _ => return Err(FormatError::Inconsistent),
        }

        Ok(Self {
            public,
            keypair,
            comment,
            protection: Protection::Default,
            rsa_signer,
        })
    }

    /// The type's name and then all of the key's fields, as key files and ssh-agent take them.
    pub(crate) fn encode_fields(&self) -> Result<Zeroizing<Vec<u8>>, SaveError> {
        // With room to spare the buffer never grows, which would leave a copy in freed memory.
        let length = self.keypair.encoded_len();
        let capacity = length.map_err(|_| SaveError::Encoding)? + 8;
        let mut fields = Zeroizing::new(Vec::with_capacity(capacity));

        match &self.keypair {
            // `ssh-key` would keep the scalar's leading zeros, which strict readers refuse.
            KeypairData::Ecdsa(pair) => {
                fields.extend_from_slice(self.public.as_bytes());
                fields.put_mpint(pair.private_key_bytes());
            }
            keypair => keypair
                .encode(&mut *fields)
                .map_err(|_| SaveError::Encoding)?,
        }
        Ok(fields)
    }
}

impl Signer for PrivateKey {
    fn public_key(&self) -> &PublicKey {
        &self.public
    }

    fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
        self.check_can_sign()?;

        if let Some(rsa_signer) = &self.rsa_signer {
            return sign_rsa(rsa_signer, message);
        }

        let signature: ssh_key::Signature = self
            .keypair
            .try_sign(message)
            .map_err(|_| SignError::BadKey)?;
        Ok(Signature::new(
            self.public.algorithm().name(),
            signature.as_bytes(),
        ))
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateKey")
            .field("public", &self.public)
            .finish_non_exhaustive()
    }
}

fn public_half(keypair: &KeypairData) -> Result<PublicKey, FormatError> {
    let key_data = KeyData::try_from(keypair).map_err(|_| Malformed)?;
    let blob = key_data.encode_vec().map_err(|_| Malformed)?;
    Ok(PublicKey::from_bytes(&blob)?)
}

fn check_ed25519(pair: &Ed25519Keypair) -> Result<(), FormatError> {
    let derived = Ed25519Keypair::from_seed(pair.private.as_ref());
    if derived.public != pair.public {
        return Err(FormatError::Inconsistent);
    }
    Ok(())
}

fn check_ecdsa(pair: &EcdsaKeypair, public: &PublicKey) -> Result<(), FormatError> {
    let Algorithm::Ecdsa(curve) = public.algorithm() else {
        return Err(FormatError::Inconsistent);
    };

    let point = pair.public_key_bytes();
    ecdsa::keypair(curve, pair.private_key_bytes(), Some(point))?;
    Ok(())
}

/// A sound RSA key that aws-lc-rs does not take.
#[derive(Debug, thiserror::Error)]
#[error(
    "an RSA key with more than two primes or unusual numbers signs only through ssh-agent; \
     load it with ssh-add"
)]
struct UnusualRsaKey;

fn sign_rsa(signer: &RsaKeyPair, message: &[u8]) -> Result<Signature, SignError> {
    let rng = aws_lc_rs::rand::SystemRandom::new();
    let mut signature = vec![0; signer.public_modulus_len()];
    signer
        .sign(&RSA_PKCS1_SHA512, &rng, message, &mut signature)
        .map_err(|_| SignError::BadKey)?;

    Ok(Signature::new("rsa-sha2-512", &signature))
}

/// The largest RSA key that aws-lc-rs signs with.
pub(super) const MAX_SIGNING_BITS: usize = 8192;
