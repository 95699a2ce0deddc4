//! Keys that a KRL holds, and this crate cannot read.

use safefs::Printable;

use crate::wire::Reader;
use crate::{Fingerprint, HashAlgorithm};

/// A key in a KRL that this crate cannot read, such as a DSA key. It is kept, for OpenSSH's sake.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct ForeignKey(Box<[u8]>);

impl ForeignKey {
    pub(super) fn new(blob: &[u8]) -> Self {
        Self(blob.into())
    }

    /// The SSH wire form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The name of its type, such as `ssh-dss`, made safe for a terminal.
    pub fn type_name(&self) -> String {
        // A KRL is refused if one of its keys does not even start with a name.
        Printable::excerpt(Reader::new(&self.0).string().unwrap_or_default())
    }

    /// The SHA-256 fingerprint.
    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint::of(&self.0, HashAlgorithm::Sha256)
    }
}
