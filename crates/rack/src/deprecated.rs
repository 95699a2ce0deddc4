//! The former names of types that have been renamed, kept so that existing programs still compile.

use crate::{GetOptions, InitReport, NamedRecipient, SetOptions, UnlockReport};

/// Another name for [`NamedRecipient`].
#[deprecated(note = "renamed to `NamedRecipient`")]
pub type Holder = NamedRecipient;

/// Another name for [`InitReport`].
#[deprecated(note = "renamed to `InitReport`")]
pub type Initialised = InitReport;

/// Another name for [`GetOptions`].
#[deprecated(note = "renamed to `GetOptions`")]
pub type Reading = GetOptions;

/// Another name for [`SetOptions`].
#[deprecated(note = "renamed to `SetOptions`")]
pub type Setting = SetOptions;

/// Another name for [`UnlockReport`].
#[deprecated(note = "renamed to `UnlockReport`")]
pub type Unlocking = UnlockReport;
