//! A key or certificate, together with the means to sign for it.

use std::fmt;
use std::sync::Arc;

use keymat::{AsyncSigner, Certificate, Credential, Signer};

/// The key or certificate that one side presents, and the signer that holds its private key.
#[derive(Clone)]
pub struct Identity {
    credential: Credential,
    signer: Arc<dyn Signer>,
}

impl Identity {
    /// Presents the signer's plain key.
    pub fn new(signer: impl Signer + 'static) -> Self {
        Self {
            credential: signer.public_key().clone().into(),
            signer: Arc::new(signer),
        }
    }

    /// Presents `certificate` with the same signer. Returns `None` if it certifies another key.
    pub fn certified(&self, certificate: Certificate) -> Option<Self> {
        if certificate.key() != self.signer.public_key() {
            return None;
        }

        Some(Self {
            credential: certificate.into(),
            signer: self.signer.clone(),
        })
    }

    /// The key or certificate presented.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// The signer.
    pub fn signer(&self) -> &dyn Signer {
        &*self.signer
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Identity").field(&self.credential).finish()
    }
}

/// An [`Identity`] whose signer can await something, such as a key service.
#[derive(Clone)]
pub struct AsyncIdentity {
    credential: Credential,
    signer: Arc<dyn AsyncSigner>,
}

impl AsyncIdentity {
    /// Presents the signer's plain key.
    pub fn new(signer: impl AsyncSigner + 'static) -> Self {
        Self {
            credential: signer.verifying_key().clone().into(),
            signer: Arc::new(signer),
        }
    }

    /// Presents `certificate` with the same signer. Returns `None` if it certifies another key.
    pub fn certified(&self, certificate: Certificate) -> Option<Self> {
        if certificate.key() != self.signer.verifying_key() {
            return None;
        }

        Some(Self {
            credential: certificate.into(),
            signer: self.signer.clone(),
        })
    }

    /// The key or certificate presented.
    pub fn credential(&self) -> &Credential {
        &self.credential
    }

    /// The signer.
    pub fn signer(&self) -> &dyn AsyncSigner {
        &*self.signer
    }
}

/// The signer still blocks, when its future is first polled.
impl From<Identity> for AsyncIdentity {
    fn from(identity: Identity) -> Self {
        Self {
            credential: identity.credential,
            signer: Arc::new(identity.signer),
        }
    }
}

impl fmt::Debug for AsyncIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncIdentity")
            .field(&self.credential)
            .finish()
    }
}
