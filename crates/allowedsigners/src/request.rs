//! The question that is put to the file: does this signature count, at this time?

use std::path::Path;
use std::time::SystemTime;

use keymat::RevocationList;
use keymat::cert::Timestamp;
use keymat::options::{WrittenTime, Zone};
use keymat::sshsig::SignedBy;

/// A signature that has been found to match its message, and whose signer is still in question.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Request<'a> {
    pub(crate) signed_by: SignedBy<'a>,
    pub(crate) time: VerifyTime,
    pub(crate) principal: Option<&'a [u8]>,
    pub(crate) revocations: Option<(&'a RevocationList, &'a Path)>,
}

impl<'a> Request<'a> {
    /// Asks whether the signer, under any name, was allowed at `time`.
    ///
    /// A signature does not say when it was made. Pass the present time, unless you know better
    /// from a source that the signer does not control.
    pub fn new(signed_by: SignedBy<'a>, time: impl Into<VerifyTime>) -> Self {
        Self {
            signed_by,
            time: time.into(),
            principal: None,
            revocations: None,
        }
    }

    /// Demands that the signer is allowed under this name, as ssh-keygen's `-I` does.
    pub fn principal(self, name: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self {
            principal: Some(name.as_ref()),
            ..self
        }
    }

    /// Sets a revocation list, as ssh-keygen's `-r` does. A decision gives `name` as its path.
    pub fn revocations(self, list: &'a RevocationList, name: &'a Path) -> Self {
        Self {
            revocations: Some((list, name)),
            ..self
        }
    }
}

/// The time at which a line or a certificate must be valid.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum VerifyTime {
    /// A known moment.
    Exact(Timestamp),
    /// A time as ssh-keygen's `-O verify-time` takes it, which is read in the file's zone.
    Written(WrittenTime),
}

impl VerifyTime {
    pub(crate) fn readings(self, zone: &Zone) -> Readings {
        match self {
            Self::Exact(time) => [time; 3],
            Self::Written(time) => time.readings(zone),
        }
    }
}

impl From<SystemTime> for VerifyTime {
    fn from(time: SystemTime) -> Self {
        Self::Exact(time.into())
    }
}

impl From<WrittenTime> for VerifyTime {
    fn from(time: WrittenTime) -> Self {
        Self::Written(time)
    }
}

/// One time, by each of the ways in which [`WrittenTime::readings`] says that OpenSSH reads it.
pub(crate) type Readings = [Timestamp; 3];
