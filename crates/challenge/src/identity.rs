use std::fmt;
use std::sync::Arc;

use keymat::{Certificate, Credential, Signer};

/// What one side presents, and the signer that can prove it.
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

    /// The same signer presenting `certificate`, unless that certifies another key.
    pub fn certified(&self, certificate: Certificate) -> Option<Self> {
        (certificate.key() == self.signer.public_key()).then(|| Self {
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
