//! The host key check for a client that is built on [russh](https://docs.rs/russh).
//!
//! A server often has several host keys, and shows the one whose algorithm the client names first.
//! A client must therefore name the algorithms that it has on file first, or an honest server's
//! key will seem to have changed. [`HostCheck`] gives both that order and the check.
//!
//! ```no_run
//! use std::sync::Arc;
//!
//! use knownhosts::russh::HostCheck;
//! use knownhosts::{DefaultFiles, Host, Sources};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let host: Host = "git.example.org".parse()?;
//! let files = Sources::from(&DefaultFiles::new("/home/me"));
//! let check = HostCheck::new(files.lookup(&host)?);
//!
//! let mut config = russh::client::Config::default();
//! check.prefer_known_keys(&mut config.preferred);
//!
//! let address = (host.name(), host.port());
//! let session = russh::client::connect(Arc::new(config), address, check).await?;
//! # Ok(())
//! # }
//! ```

use std::sync::Arc;
use std::time::SystemTime;

use keymat::revocation::Revocation;
use keymat::{Algorithm, ConversionError, Credential, Curve, RevocationList};
use russh::Preferred;
use russh::keys::{self, EcdsaCurve, HashAlg, PublicKeyOrCertificate};
use safefs::Location;

use crate::{Matches, Refusal};

/// Decides whether a server is the host that was looked up.
///
/// This is a whole [`russh::client::Handler`]. If you have a handler of your own, call
/// [`Self::verify`] from its `check_server_key`.
#[derive(Clone, Debug)]
pub struct HostCheck {
    matches: Matches,
    revocation_lists: Vec<Arc<RevocationList>>,
}

impl HostCheck {
    /// Checks against the lines that a lookup found.
    pub fn new(matches: Matches) -> Self {
        Self {
            matches,
            revocation_lists: Vec::new(),
        }
    }

    /// Also refuses whatever `list` revokes, as ssh's `RevokedHostKeys` does.
    #[must_use]
    pub fn revoked_host_keys(mut self, list: impl Into<Arc<RevocationList>>) -> Self {
        self.revocation_lists.push(list.into());
        self
    }

    /// Sets the host key algorithms in `preferred`, with those that are on file first.
    ///
    /// It only reorders and removes, so an algorithm that you have left out stays out. RSA with
    /// SHA-1 is always removed. Certificates are asked for if a CA is on file for the host.
    pub fn prefer_known_keys(&self, preferred: &mut Preferred) {
        let on_file = self.matches.algorithms();
        let others = Algorithm::ALL
            .iter()
            .filter(|algorithm| !on_file.contains(algorithm));

        let mut order = Vec::new();
        for &algorithm in on_file.iter().chain(others) {
            order.extend(signature_algorithms(algorithm));
        }
        order.retain(|algorithm| preferred.key.contains(algorithm));

        preferred.host_key_certificates = match self.matches.authorities().next() {
            Some(_) => order.clone().into(),
            None => Vec::new().into(),
        };
        preferred.key = order.into();
    }

    /// Checks what the server presented, and returns the line that vouches for it.
    pub fn verify(
        &self,
        presented: &PublicKeyOrCertificate,
        now: SystemTime,
    ) -> Result<Location, Error> {
        let credential = Credential::try_from(presented)?;

        for list in &self.revocation_lists {
            if let Some(revocation) = list.check(&credential) {
                return Err(Error::Listed(revocation));
            }
        }

        self.matches
            .verify(&credential, now)
            .map_err(|reason| Error::Refused { credential, reason })
    }
}

/// Ends the connection with an [`Error`] that says why, unless the server's key is known.
impl russh::client::Handler for HostCheck {
    type Error = Error;

    async fn check_server_key(&mut self, key: &PublicKeyOrCertificate) -> Result<bool, Error> {
        self.verify(key, SystemTime::now())?;
        Ok(true)
    }
}

/// Why a connection under a [`HostCheck`] failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// known_hosts does not vouch for the server.
    #[error("{reason}")]
    Refused {
        /// What the server presented. Show its fingerprint before you save an unknown key.
        credential: Credential,
        /// Why that is not trusted.
        reason: Refusal,
    },
    /// A revocation list names the server's key, its certificate or its CA.
    #[error("the list of revoked host keys names {}", .0.subject)]
    Listed(Revocation),
    /// The server's key is of a kind that cannot be checked.
    #[error("the server's key cannot be used: {0}")]
    Key(#[from] ConversionError),
    /// The connection failed for another reason.
    #[error(transparent)]
    Russh(#[from] russh::Error),
}

/// The names under which keys of one algorithm are negotiated. RSA has two (RFC 8332).
fn signature_algorithms(algorithm: Algorithm) -> Vec<keys::Algorithm> {
    let curve = match algorithm {
        Algorithm::Ed25519 => return vec![keys::Algorithm::Ed25519],
        Algorithm::SkEd25519 => return vec![keys::Algorithm::SkEd25519],
        Algorithm::SkEcdsa => return vec![keys::Algorithm::SkEcdsaSha2NistP256],
        Algorithm::Rsa => {
            let hashes = [HashAlg::Sha512, HashAlg::Sha256];
            return Vec::from(hashes.map(|hash| keys::Algorithm::Rsa { hash: Some(hash) }));
        }
        Algorithm::Ecdsa(Curve::P256) => EcdsaCurve::NistP256,
        Algorithm::Ecdsa(Curve::P384) => EcdsaCurve::NistP384,
        Algorithm::Ecdsa(Curve::P521) => EcdsaCurve::NistP521,
        _ => return Vec::new(),
    };
    vec![keys::Algorithm::Ecdsa { curve }]
}
