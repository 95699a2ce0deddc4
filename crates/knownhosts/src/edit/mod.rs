//! The edits that a [`Document`](crate::Document) offers, and what they have in common.

mod add;
mod hash;
mod remove;

use safefs::{Limit, TextError};

pub use add::Subject;
pub(crate) use add::line_to_add;
pub use hash::HashReport;
pub(crate) use hash::{can_hash, hash_names};
pub(crate) use remove::remove;
pub use remove::{Removal, Selection};

use crate::Host;
use crate::hashed::HashedName;

/// Why an edit was not made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EditError {
    /// The file could not be locked, read or written.
    #[error(transparent)]
    File(#[from] safefs::Error),
    /// The line with this number revokes the key for the host.
    #[error("the key is revoked for this host on line {0}; it was not added")]
    Revoked(usize),
    /// A certificate was given where only a plain key has any effect.
    #[error("a certificate cannot be listed; add its CA's key as a certificate authority")]
    Certificate,
    /// The patterns are all negations, or are cancelled by them.
    #[error("these patterns match no host; add one that the negations do not exclude")]
    MatchesNoHost,
    /// The patterns exclude this host on its port, but ssh would fall back on its bare name.
    #[error(
        "ssh would still trust the CA for {0}, by its name without the port; \
         exclude the name on every port"
    )]
    FutileExclusion(Host),
    /// The new line would not be read back as it was meant.
    #[error(transparent)]
    Text(TextError),
    /// The result would be too large to read back.
    #[error(
        "the hashed file would be larger than the limit of {}",
        Limit::TRUST_FILE
    )]
    TooLarge,
    /// The system could not supply the random salt for a hashed name.
    #[error("cannot make a salt: {0}")]
    Random(#[source] std::io::Error),
}

/// The hosts field that holds `name`, hashed under a fresh salt.
fn hashed_field(name: &[u8]) -> Result<String, EditError> {
    let hashed = HashedName::new(name).map_err(|error| EditError::Random(error.into()))?;
    Ok(hashed.to_string())
}
