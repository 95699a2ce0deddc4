use std::fmt;
use std::path::Path;

use aws_lc_rs::signature::{RSA_PKCS1_SHA512, RsaKeyPair};
use p256::ecdsa::signature::Signer as _;
use p256::elliptic_curve::sec1::ToSec1Point;
use rsa::pkcs1::EncodeRsaPrivateKey;
use ssh_key::encoding::Encode;
use ssh_key::private::{EcdsaKeypair, Ed25519Keypair, KeypairData};
use ssh_key::public::KeyData;
use zeroize::Zeroizing;

use super::{FormatError, Passphrase, SaveError, openssh};
use crate::wire::Malformed;
use crate::{Comment, KeyLine, PublicKey, SignError, Signature, Signer};

/// A private key whose halves are known to match. It is wiped on drop.
pub struct PrivateKey {
    pub(super) public: PublicKey,
    pub(super) data: KeypairData,
    comment: Comment,
    /// The constant-time signer of an RSA key, if it takes this key.
    rsa: Option<RsaKeyPair>,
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
        self.data.ed25519().map(|pair| pair.private.as_ref())
    }

    /// Says why this key cannot sign in process, if it cannot.
    pub fn check_can_sign(&self) -> Result<(), SignError> {
        let bits = self.public.bits();
        match &self.data {
            _ if self.public.is_weak() => Err(SignError::WeakKey(bits)),
            _ if self.public.algorithm().is_security_key() => Err(SignError::NeedsAgent),
            KeypairData::Rsa(_) if bits > MAX_SIGNING_BITS => Err(SignError::OversizedKey(bits)),
            KeypairData::Rsa(_) if self.rsa.is_none() => Err(SignError::BadKey),
            _ => Ok(()),
        }
    }

    /// The text of an OpenSSH key file. An empty passphrase counts as none.
    pub fn to_openssh(
        &self,
        passphrase: Option<&Passphrase>,
    ) -> Result<Zeroizing<Vec<u8>>, SaveError> {
        openssh::encode(self, passphrase)
    }

    /// Writes the key to a new file of mode 0600. An existing file is never overwritten.
    pub fn save(&self, path: &Path, passphrase: Option<&Passphrase>) -> Result<(), SaveError> {
        Ok(safefs::create(
            path,
            &self.to_openssh(passphrase)?,
            safefs::PRIVATE,
        )?)
    }

    /// Like [`Self::save`], and writes `PATH.pub` too. If either exists, neither is written.
    pub fn save_pair(&self, path: &Path, passphrase: Option<&Passphrase>) -> Result<(), SaveError> {
        let public = safefs::with_suffix(path, ".pub");
        if let Some(taken) = [path, &public]
            .into_iter()
            .find(|path| safefs::exists(path))
        {
            return Err(safefs::Error::new(taken, safefs::ErrorKind::Exists).into());
        }
        // The private half goes first: whoever creates it wins a race, and it can rebuild the other.
        self.save(path, passphrase)?;
        let line = safefs::with_line(b"", &self.public_line().to_bytes());
        Ok(safefs::create(&public, &line, safefs::PUBLIC)?)
    }

    pub(super) fn new(data: KeypairData, comment: Comment) -> Result<Self, FormatError> {
        let blob = KeyData::try_from(&data)
            .map_err(|_| Malformed)?
            .encode_vec();
        // This bounds the size of an RSA key before any arithmetic on it.
        let public = PublicKey::from_bytes(&blob.map_err(|_| Malformed)?)?;
        let mut rsa = None;
        let consistent = match &data {
            KeypairData::Ed25519(pair) => {
                Ed25519Keypair::from_seed(pair.private.as_ref()).public == pair.public
            }
            KeypairData::Ecdsa(pair) => ecdsa_halves_match(pair),
            KeypairData::Rsa(pair) => rsa::PrivateKey::try_from(pair).is_ok_and(|checked| {
                let der = checked.to_pkcs1_der().ok();
                rsa = der.and_then(|der| RsaKeyPair::from_der(der.as_bytes()).ok());
                true
            }),
            _ => public.algorithm().is_security_key(),
        };
        if !consistent {
            return Err(FormatError::Inconsistent);
        }
        Ok(Self {
            public,
            data,
            comment,
            rsa,
        })
    }
}

impl Signer for PrivateKey {
    fn public_key(&self) -> &PublicKey {
        &self.public
    }

    fn sign(&self, message: &[u8]) -> Result<Signature, SignError> {
        self.check_can_sign()?;
        if let Some(rsa) = &self.rsa {
            let mut data = vec![0; rsa.public_modulus_len()];
            let random = aws_lc_rs::rand::SystemRandom::new();
            rsa.sign(&RSA_PKCS1_SHA512, &random, message, &mut data)
                .map_err(|_| SignError::BadKey)?;
            return Ok(Signature::new("rsa-sha2-512", &data));
        }
        let signed: ssh_key::Signature =
            self.data.try_sign(message).map_err(|_| SignError::BadKey)?;
        Ok(Signature::new(
            self.public.algorithm().name(),
            signed.as_bytes(),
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

fn ecdsa_halves_match(pair: &EcdsaKeypair) -> bool {
    macro_rules! on {
        ($curve:ident) => {
            $curve::SecretKey::from_slice(pair.private_key_bytes()).is_ok_and(|secret| {
                secret.public_key().to_sec1_point(false).as_bytes() == pair.public_key_bytes()
            })
        };
    }
    match pair {
        EcdsaKeypair::NistP256 { .. } => on!(p256),
        EcdsaKeypair::NistP384 { .. } => on!(p384),
        EcdsaKeypair::NistP521 { .. } => on!(p521),
    }
}

/// The largest RSA key that aws-lc-rs signs with.
pub(super) const MAX_SIGNING_BITS: usize = 8192;
