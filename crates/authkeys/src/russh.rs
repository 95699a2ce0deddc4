//! The decision on a user for a server that is built on [russh](https://docs.rs/russh).
//!
//! russh verifies the client's signature, and asks its handler whether that key may log in under
//! the name that the client gave. [`UserCheck`] answers for one account. A server with several
//! accounts makes one for the name that is asked for.
//!
//! ```no_run
//! use std::net::IpAddr;
//!
//! use authkeys::russh::UserCheck;
//! use authkeys::{Owner, Policy, TrustFiles};
//! use russh::server::{Auth, Handler, VerifiedPublicKey};
//!
//! struct Connection {
//!     peer: IpAddr,
//! }
//!
//! impl Handler for Connection {
//!     type Error = Box<dyn std::error::Error + Send + Sync>;
//!
//!     async fn auth_publickey(
//!         &mut self,
//!         user: &str,
//!         key: VerifiedPublicKey<'_>,
//!     ) -> Result<Auth, Self::Error> {
//!         let files = TrustFiles::load_default(&Owner::current("/home/git"))?;
//!         let check = UserCheck::new("git", files, Policy::Strict).from(self.peer);
//!
//!         match check.verify_key(user, key, std::time::SystemTime::now()) {
//!             Ok(_) => Ok(Auth::Accept),
//!             Err(_) => Ok(Auth::reject()),
//!         }
//!     }
//! }
//! ```

use std::net::IpAddr;
use std::sync::Arc;
use std::time::SystemTime;

use keymat::{ConversionError, Credential, Presence};
use russh::keys::{Algorithm, Certificate};
use russh::server::{Auth, PublicKeyOffer, VerifiedPublicKey};
use safefs::Printable;

use crate::{Decision, Denial, Grant, Policy, Request, Revoked, TrustFiles};

/// Decides whether a client may log in to one account.
///
/// Under [`Policy::OpenSsh`] the server must enforce the terms of each [`Grant`].
#[derive(Clone, Debug)]
#[must_use]
pub struct UserCheck {
    account: String,
    files: Arc<TrustFiles>,
    policy: Policy,
    source: Option<IpAddr>,
}

impl UserCheck {
    /// Admits by `files`, and only under the login name `account`.
    pub fn new(
        account: impl Into<String>,
        files: impl Into<Arc<TrustFiles>>,
        policy: Policy,
    ) -> Self {
        Self {
            account: account.into(),
            files: files.into(),
            policy,
            source: None,
        }
    }

    /// Sets the client's address, for `from=` and a certificate's `source-address`.
    pub fn from(self, source: IpAddr) -> Self {
        Self {
            source: Some(source),
            ..self
        }
    }

    /// The answer for `auth_publickey_offered`, which refuses only RSA with SHA-1.
    ///
    /// For a certificate, this is the only place where russh shows the signature's algorithm. The
    /// key is not looked up yet, so nobody learns whether it is listed without holding it.
    pub fn screen(offer: PublicKeyOffer<'_>) -> Auth {
        if is_sha1(offer.algorithm) {
            Auth::reject()
        } else {
            Auth::Accept
        }
    }

    /// Decides on the arguments of `auth_publickey`.
    pub fn verify_key(
        &self,
        user: &str,
        key: VerifiedPublicKey<'_>,
        now: SystemTime,
    ) -> Result<Box<Grant>, Error> {
        if is_sha1(key.algorithm) {
            return Err(Error::Sha1);
        }
        self.verify(user, &Credential::try_from(key)?, now)
    }

    /// Decides on the arguments of `auth_openssh_certificate`.
    pub fn verify_certificate(
        &self,
        user: &str,
        certificate: &Certificate,
        now: SystemTime,
    ) -> Result<Box<Grant>, Error> {
        self.verify(user, &Credential::try_from(certificate)?, now)
    }

    fn verify(
        &self,
        user: &str,
        credential: &Credential,
        now: SystemTime,
    ) -> Result<Box<Grant>, Error> {
        if user != self.account {
            return Err(Error::WrongUser(Printable::excerpt(user.as_bytes())));
        }

        let mut request = Request::new(credential, self.policy, now).user(user);
        if let Some(source) = self.source {
            request = request.from(source);
        }

        let grant = match self.files.decide(&request) {
            Decision::Allowed(grant) => grant,
            Decision::Denied(denial) => return Err(denial.into()),
            Decision::Revoked(revoked) => return Err(revoked.into()),
        };

        let is_on_device = credential.key().algorithm().is_security_key();
        if is_on_device && grant.terms.presence != Presence::NONE {
            return Err(Error::Presence);
        }
        Ok(grant)
    }
}

/// Why a client does not get in. This is for the server's log, and not for the client.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The client asked for another account. Holds a printable excerpt of the name.
    #[error("there is no account \"{0}\"")]
    WrongUser(String),
    /// No line admits the key.
    #[error(transparent)]
    Denied(#[from] Denial),
    /// The key, the certificate or its CA is revoked.
    #[error(transparent)]
    Revoked(#[from] Revoked),
    /// The client signed with RSA and SHA-1, which sshd refuses too.
    #[error("ssh-rsa (SHA-1) signatures are not accepted")]
    Sha1,
    /// A security key must attest a touch or a PIN, and russh does not tell whether it did.
    #[error("russh cannot tell whether the security key was touched or its user verified")]
    Presence,
    /// The key is of a kind that cannot be checked.
    #[error("the client's key cannot be used: {0}")]
    Key(#[from] ConversionError),
}

fn is_sha1(algorithm: &Algorithm) -> bool {
    matches!(algorithm, Algorithm::Rsa { hash: None })
}
