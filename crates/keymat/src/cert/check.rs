use std::net::IpAddr;
use std::time::SystemTime;

use safefs::Printable;

use super::{Certificate, Role, Terms, Timestamp};
use crate::{Presence, PublicKey, VerifyError, pattern};

/// Why a certificate does not hold.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum CertificateError {
    /// Another CA is named as the signer.
    #[error("the certificate was signed by another CA")]
    WrongAuthority,
    /// The CA's signature fails.
    #[error("the certificate's CA signature is refused: {0}")]
    Signature(VerifyError),
    /// A host certificate was presented by a user.
    #[error("the certificate is for a host, not a user")]
    NotForUser,
    /// A user certificate was presented by a host.
    #[error("the certificate is for a user, not a host")]
    NotForHost,
    /// Its validity starts later.
    #[error("the certificate is not valid until {0}")]
    NotYetValid(Timestamp),
    /// Its validity has ended.
    #[error("the certificate expired at {0}")]
    Expired(Timestamp),
    /// It names nobody, which old OpenSSH took to mean everybody.
    #[error("the certificate lists no principals")]
    NoPrincipals,
    /// It names only others.
    #[error("the certificate does not list this name as a principal")]
    WrongPrincipal,
    /// It has a critical option that is not understood. Holds a printable excerpt of the name.
    #[error("the certificate has the unsupported critical option \"{0}\"")]
    UnknownOption(String),
    /// A known option or extension is repeated or has a bad value. Holds its name.
    #[error("the certificate's \"{0}\" is repeated or malformed")]
    BadOption(String),
    /// `source-address` does not cover the client.
    #[error("the certificate's source-address does not include {0}")]
    WrongSource(IpAddr),
    /// It has a `source-address`, and the client's address was not given.
    #[error("the certificate has a source-address, and the client's address is not known")]
    UnknownSource,
}

impl Certificate {
    /// Checks that `authority` vouches for this host, at `now`.
    ///
    /// `host` is the bare, lowercase name. Principals may hold wildcards.
    pub fn verify_host(
        &self,
        authority: &PublicKey,
        host: &str,
        now: SystemTime,
    ) -> Result<(), CertificateError> {
        if self.role != Role::Host {
            return Err(CertificateError::NotForHost);
        }
        self.verify(authority, now, |principal| {
            pattern::glob(principal, host.as_bytes())
        })?;
        match self.critical_options.first() {
            Some(option) => Err(CertificateError::UnknownOption(Printable::excerpt(
                &option.name,
            ))),
            None => Ok(()),
        }
    }

    /// Checks that `authority` vouches for a user under one of `names`, coming
    /// from `source`, at `now`. The caller must enforce the terms returned.
    pub fn verify_user(
        &self,
        authority: &PublicKey,
        names: &[&[u8]],
        source: Option<IpAddr>,
        now: SystemTime,
    ) -> Result<Terms, CertificateError> {
        if self.role != Role::User {
            return Err(CertificateError::NotForUser);
        }
        self.verify(authority, now, |principal| names.contains(&principal))?;
        let (terms, sources) = Terms::read(self)?;
        if let Some(sources) = sources {
            let source = source.ok_or(CertificateError::UnknownSource)?;
            if !sources.iter().any(|network| network.contains(source)) {
                return Err(CertificateError::WrongSource(source));
            }
        }
        Ok(terms)
    }

    fn verify(
        &self,
        authority: &PublicKey,
        now: SystemTime,
        wanted: impl Fn(&[u8]) -> bool,
    ) -> Result<(), CertificateError> {
        if *authority != self.authority {
            return Err(CertificateError::WrongAuthority);
        }
        // As in OpenSSH, a CA on a security key may sign unattended.
        authority
            .verify_with(&self.blob[..self.signed], &self.signature, Presence::NONE)
            .map_err(CertificateError::Signature)?;
        let now = Timestamp::from(now);
        if now < self.validity.start {
            Err(CertificateError::NotYetValid(self.validity.start))
        } else if now >= self.validity.end {
            Err(CertificateError::Expired(self.validity.end))
        } else if self.principals.is_empty() {
            Err(CertificateError::NoPrincipals)
        } else if !self.principals().any(wanted) {
            Err(CertificateError::WrongPrincipal)
        } else {
            Ok(())
        }
    }
}
