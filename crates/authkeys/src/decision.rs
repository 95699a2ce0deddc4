//! The answer to a request: a grant, a denial or a revocation.

use std::error::Error;
use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;

use keymat::KeyError;
use keymat::cert::{CertificateError, Terms, Timestamp};
use keymat::revocation::Subject;
use safefs::{Location, Printable};

use crate::{LineError, Options};

/// Whether someone gets in.
#[derive(Clone, Debug, Eq, PartialEq)]
#[must_use]
pub enum Decision {
    /// A line admits them, on the terms of this grant.
    Allowed(Box<Grant>),
    /// No line admits them.
    Denied(Denial),
    /// Their key, certificate or CA is revoked, which outranks any line that would admit them.
    Revoked(Revoked),
}

impl Decision {
    /// `allowed`, `denied` or `revoked`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Allowed(_) => "allowed",
            Self::Denied(_) => "denied",
            Self::Revoked(_) => "revoked",
        }
    }
}

/// Permission to log in, given by the first line that names the key and whose conditions hold.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Grant {
    /// The line that admits the key.
    pub location: Location,
    /// What the server must enforce: the line's terms, narrowed by the certificate's.
    pub terms: Terms,
    /// The line's options, for a server that forwards ports or sets variables.
    pub options: Options,
}

impl Grant {
    /// The line's options with [`Self::terms`] in place of their own: all that binds this login.
    pub fn effective_options(&self) -> Options {
        let mut options = self.options.clone();
        options.terms = self.terms.clone();
        options.is_authority = false;
        options
    }
}

/// Why a request was denied, and by which line.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Denial {
    /// Why the line did not admit the request, or that there was no line.
    pub reason: Reason,
    /// The line at which sshd would stop, or else the first that names the key or its CA.
    pub location: Option<Location>,
}

/// Why a line does not admit a request, or why no line applies to it.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// No line names the key.
    #[error("no line lists this key")]
    NotListed,
    /// No `cert-authority` line names the certificate's CA.
    #[error("no cert-authority line lists this certificate's CA")]
    UnknownAuthority,
    /// The key is listed only as a CA.
    #[error("the key is a certificate authority, and cannot log in itself")]
    OnlyAuthority,
    /// The line's key or options are not valid.
    #[error(transparent)]
    BadLine(LineError),
    /// The RSA key is too short. Holds its length in bits.
    #[error("the RSA key has {0} bits, but at least 2048 are needed")]
    WeakKey(usize),
    /// The line has options, under [`Policy::Strict`](crate::Policy::Strict).
    #[error("a line with options admits nobody under the strict policy")]
    StrictOptions,
    /// A certificate or a CA line is involved, under [`Policy::Strict`](crate::Policy::Strict).
    #[error("certificates and cert-authority lines do not count under the strict policy")]
    StrictCertificate,
    /// The line's `expiry-time`, given here, has passed.
    #[error("the line expired at {0}")]
    Expired(Timestamp),
    /// `from=` does not admit this address.
    #[error("from= does not admit {0}")]
    WrongSource(IpAddr),
    /// The line has `from=`, and the client's address was not given.
    #[error("the line has from=, and the client's address is not known")]
    UnknownSource,
    /// The line has `principals=`, but is not a `cert-authority` line.
    #[error("principals= has no meaning without cert-authority")]
    PrincipalsWithoutAuthority,
    /// The certificate is not valid for this request.
    #[error(transparent)]
    Certificate(#[from] CertificateError),
    /// The line and the certificate force different commands.
    #[error("the line and the certificate force different commands")]
    CommandConflict,
    /// sshd matches `from=` against this address differently by version or network interface.
    #[error("it is not certain whether sshd's from= admits {0}")]
    UncertainSource(IpAddr),
    /// The line's file fails sshd's `StrictModes`. Holds what is wrong with it.
    #[error("{0}")]
    UntrustedFile(String),
    /// sshd would use this line, but the server admits nobody from its file.
    #[error("sshd would use this line, but this server admits nobody from that file")]
    UnusedFile,
    /// A file of CA keys or principals is needed, and cannot be used. Holds the cause.
    #[error("{0}")]
    UnusableFile(String),
    /// sshd gives up on a file of CA keys at this line, which is not a key.
    #[error("sshd reads no CA keys beyond this line: {0}")]
    BadAuthorityLine(#[source] KeyError),
    /// The authorized_principals file at this path lists none of the certificate's principals.
    #[error("{} lists none of the certificate's principals", Printable::path(.0))]
    NoPrincipalListed(PathBuf),
    /// A line of an authorized_principals file has `cert-authority`.
    #[error("cert-authority has no meaning in a file of principals")]
    MisplacedAuthority,
}

/// A revocation that applies to a request.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Revoked {
    /// Whether the key, the certificate or its CA is revoked.
    pub subject: Subject,
    /// The authorized_keys file or the revocation list.
    pub path: PathBuf,
    /// The line's number, or `None` for a binary list, which has no lines.
    pub line: Option<usize>,
}

/// Writes the verdict and then its ground, as in `denied keys:3: the line expired at …`.
impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Allowed(grant) => write!(f, "allowed {}", grant.location),
            Self::Denied(denial) => write!(f, "denied {denial}"),
            Self::Revoked(revoked) => write!(f, "revoked {revoked}"),
        }
    }
}

impl Error for Denial {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.reason)
    }
}

impl Error for Revoked {}

impl fmt::Display for Denial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.location {
            Some(location) => write!(f, "{location}: {}", self.reason),
            None => self.reason.fmt(f),
        }
    }
}

impl fmt::Display for Revoked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable::path(&self.path).fmt(f)?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        write!(f, ": {} is revoked", self.subject)
    }
}
