//! Old names for public items, which keep dependent crates compiling.

use crate::{Entry, Options, Policy, Reason, RevokeReport};

/// Another name for [`RevokeReport`].
#[deprecated(note = "renamed to `RevokeReport`")]
pub type Revoking = RevokeReport;

impl Entry<'_> {
    /// Another name for [`Entry::usable_options`].
    #[deprecated(note = "renamed to `usable_options`")]
    pub fn usable(&self, policy: Policy) -> Result<Options, Reason> {
        self.usable_options(policy)
    }
}
