//! Decides whether a certificate is valid for a host or a user.

use std::net::IpAddr;
use std::time::SystemTime;

use super::options::Restrictions;
use super::{Certificate, Role, Terms, Timestamp};
use crate::pattern::Network;
use crate::{Presence, PublicKey, VerifyError, pattern};

impl Certificate {
    /// Checks that `authority` vouches for this host, at `now`.
    ///
    /// `host` is the name in lowercase, without a port. Principals may hold wildcards.
    pub fn verify_host(
        &self,
        authority: &PublicKey,
        host: &str,
        now: SystemTime,
    ) -> Result<(), CertificateError> {
        if self.role != Role::Host {
            return Err(CertificateError::NotForHost);
        }

        self.check_signature(authority)?;
        self.check_validity(now.into())?;
        self.check_principals(|principal| pattern::glob(principal, host.as_bytes()))?;

        self.check_host_options()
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

        self.check_signature(authority)?;
        self.check_validity(now.into())?;
        self.check_principals(|principal| names.contains(&principal))?;

        let restrictions = Restrictions::of(self)?;
        if let Some(allowed) = &restrictions.source_addresses {
            check_source(allowed, source)?;
        }

        Ok(restrictions.terms)
    }

    /// Says why this certificate would be refused at `now`, even by those who trust its CA.
    ///
    /// This is for reports. `None` is no reason to let anyone in, since anyone can be a CA.
    #[must_use]
    pub fn defect(&self, now: SystemTime) -> Option<CertificateError> {
        self.check_alone(now.into()).err()
    }

    fn check_alone(&self, now: Timestamp) -> Result<(), CertificateError> {
        self.check_signature(&self.authority)?;
        self.check_validity(now)?;
        self.check_principals(|_| true)?;
        if self.key.is_weak() {
            return Err(CertificateError::WeakKey(self.key.bits()));
        }

        match self.role {
            Role::User => Restrictions::of(self).map(drop),
            Role::Host => self.check_host_options(),
        }
    }

    /// No critical option is defined for hosts.
    fn check_host_options(&self) -> Result<(), CertificateError> {
        match self.critical_options.first() {
            Some(option) => Err(option.unknown()),
            None => Ok(()),
        }
    }

    /// Whether the signature is known not to be that of the CA that the certificate names.
    pub(crate) fn is_damaged(&self) -> bool {
        match self.check_signature(&self.authority) {
            Ok(()) => false,
            // These are refused before any arithmetic, so they may well be right.
            Err(CertificateError::Signature(VerifyError::Sha1 | VerifyError::WeakKey(_))) => false,
            Err(_) => true,
        }
    }

    pub(crate) fn check_signature(&self, authority: &PublicKey) -> Result<(), CertificateError> {
        if *authority != self.authority {
            return Err(CertificateError::WrongAuthority);
        }

        // As in OpenSSH, a CA on a security key may sign without a touch.
        let signed = &self.blob[..self.signed_len];
        authority
            .verify_with(signed, &self.signature, Presence::NONE)
            .map_err(CertificateError::Signature)
    }

    fn check_validity(&self, now: Timestamp) -> Result<(), CertificateError> {
        if now < self.validity.start {
            return Err(CertificateError::NotYetValid(self.validity.start));
        }
        if now >= self.validity.end {
            return Err(CertificateError::Expired(self.validity.end));
        }

        Ok(())
    }

    fn check_principals(&self, is_match: impl Fn(&[u8]) -> bool) -> Result<(), CertificateError> {
        if self.principals.is_empty() {
            return Err(CertificateError::NoPrincipals);
        }
        if !self.principals().any(is_match) {
            return Err(CertificateError::WrongPrincipal);
        }

        Ok(())
    }
}

fn check_source(allowed: &[Network], source: Option<IpAddr>) -> Result<(), CertificateError> {
    let source = source.ok_or(CertificateError::UnknownSource)?;

    // sshd matches a link-local address together with its interface, which this option cannot name.
    if pattern::is_link_local(source) || !allowed.iter().any(|network| network.contains(source)) {
        return Err(CertificateError::WrongSource(source));
    }

    Ok(())
}

/// Why a certificate was refused.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum CertificateError {
    /// The certificate names another CA as its signer.
    #[error("the certificate was signed by another CA")]
    WrongAuthority,
    /// The CA's signature fails.
    #[error("the certificate's CA signature is refused: {0}")]
    Signature(#[source] VerifyError),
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
    /// It lists no principals. Older versions of OpenSSH took that to mean everybody.
    #[error("the certificate lists no principals")]
    NoPrincipals,
    /// None of its principals matches the name.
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
    /// The certified key is an RSA key of this many bits, which never authenticates.
    #[error("the certified RSA key has {0} bits, but at least 2048 are needed")]
    WeakKey(usize),
}
