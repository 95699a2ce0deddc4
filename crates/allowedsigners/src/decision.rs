//! The answer to a request: a grant, a denial or a revocation.

use std::fmt;
use std::path::PathBuf;

use keymat::cert::{CertificateError, Timestamp};
use keymat::revocation::Subject;
use safefs::{Location, Printable, Warning};

use crate::LineError;

/// Whether a signature counts.
#[derive(Clone, Debug, Eq, PartialEq)]
#[must_use]
pub enum Decision {
    /// A line allows the signer.
    Allowed(Grant),
    /// No line allows the signer.
    Denied(Denial),
    /// The signer's key, certificate or CA is revoked, which outranks any line.
    Revoked(Revoked),
}

/// Who signed, according to the first line that names the key and whose conditions hold.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Grant {
    /// The line that allows the signer.
    pub location: Location,
    /// The signer's names, of which there are 1 to 256.
    ///
    /// If the request had a principal, this is that one. Otherwise they come from the certificate,
    /// or for a plain key from the line, where they may hold wildcards.
    pub principals: Vec<Vec<u8>>,
    /// A warning if ssh-keygen does not see this line, because of how the file was saved.
    pub warning: Option<Warning>,
}

/// Why a request was denied, and by which line.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Denial {
    /// Why the line did not allow the signer, or that there was no line.
    pub reason: Reason,
    /// The first line that names the key, or the certificate's CA, if any does.
    pub location: Option<Location>,
}

/// Why a line does not allow a signer, or why no line applies.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// No line names the key.
    #[error("no line lists this key")]
    NotListed,
    /// No line names the certificate's CA.
    #[error("no cert-authority line lists this certificate's CA")]
    UnknownAuthority,
    /// The key is listed as a CA.
    #[error("the key is listed as a certificate authority, so its own signatures do not count")]
    OnlyAuthority,
    /// The certificate's CA is listed as an ordinary signer.
    #[error("the line lists the certificate's CA, but lacks the option cert-authority")]
    NotAuthority,
    /// The line and the signature have the same key, but not the same certificate or lack of one.
    #[error(
        "the line has this key, but a plain key and its certificates do not stand for each other"
    )]
    OtherForm,
    /// The line's options are not valid.
    #[error(transparent)]
    BadLine(#[from] LineError),
    /// The line's principals do not match this name, of which this is a printable excerpt.
    #[error("the line does not allow the key to sign as \"{0}\"")]
    WrongPrincipal(String),
    /// No name is both listed and not excluded.
    #[error("the line's principals match nobody")]
    NoPrincipal,
    /// `namespaces` does not match this namespace, of which this is a printable excerpt.
    #[error("the line does not allow the namespace \"{0}\"")]
    WrongNamespace(String),
    /// The line's `valid-after`, given here, is still to come.
    #[error("the line is not valid until {0}")]
    NotYetValid(Timestamp),
    /// The line's `valid-before`, given here, has passed.
    #[error("the line expired at {0}")]
    Expired(Timestamp),
    /// The certificate is not valid for this request.
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    /// The certificate has a critical option that no signature can honour, such as
    /// `force-command`. Holds a printable excerpt of its name.
    #[error("the certificate's critical option \"{0}\" cannot be applied to a signature")]
    CriticalOption(String),
    /// The certificate has `verify-required`, and no security key attests to that.
    #[error("the certificate demands a security key that verified its user")]
    NotVerified,
}

/// A revocation that applies to a request.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Revoked {
    /// Whether the key, the certificate or its CA is revoked.
    pub subject: Subject,
    /// The revocation list.
    pub path: PathBuf,
    /// The line's number, or `None` for a binary list, which has no lines.
    pub line: Option<usize>,
}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(location) = &self.location {
            write!(f, "{location}: ")?;
        }
        self.reason.fmt(f)
    }
}

impl std::error::Error for Denial {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.reason)
    }
}

impl fmt::Display for Revoked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = Printable::path(&self.path);
        match self.line {
            Some(line) => write!(f, "{path}:{line}: {} is revoked", self.subject),
            None => write!(f, "{path}: {} is revoked", self.subject),
        }
    }
}

impl std::error::Error for Revoked {}
