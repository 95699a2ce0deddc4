//! Old names for public items, which keep dependent crates compiling.

use std::time::SystemTime;

use keymat::cert::CertificateError;

use crate::{Credential, HashReport, Location, Matches, Record};

/// Another name for [`HashReport`].
#[deprecated(note = "renamed to `HashReport`")]
pub type Hashing = HashReport;

impl Matches {
    /// Another name for [`Matches::certificate_error`].
    #[deprecated(note = "renamed to `certificate_error`")]
    pub fn certificate_trouble(
        &self,
        presented: &Credential,
        now: SystemTime,
    ) -> Option<(&Location, CertificateError)> {
        self.certificate_error(presented, now)
    }
}

impl Record<'_> {
    /// Another name for [`Record::openssh_incompatibility`].
    #[deprecated(note = "renamed to `openssh_incompatibility`")]
    pub fn openssh_trouble(&self) -> Option<&'static str> {
        self.openssh_incompatibility()
    }
}
