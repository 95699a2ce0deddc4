//! The first release's names for items that have been renamed.

use crate::{Error, GetOptions, InitReport, KeyChoice, NamedRecipient, Rack};
use crate::{SetOptions, UnlockReport};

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

impl Rack {
    /// Another name for [`Self::recipients`].
    #[deprecated(note = "renamed to `recipients`")]
    pub fn holders(&mut self) -> Result<Vec<NamedRecipient>, Error> {
        self.recipients()
    }

    /// Another name for [`Self::add_recipient`].
    #[deprecated(note = "renamed to `add_recipient`")]
    pub fn add_holder(
        &mut self,
        choice: &KeyChoice,
        label: &str,
        force: bool,
    ) -> Result<NamedRecipient, Error> {
        self.add_recipient(choice, label, force)
    }

    /// Another name for [`Self::remove_recipient`].
    #[deprecated(note = "renamed to `remove_recipient`")]
    pub fn remove_holder(&mut self, label: &str, force: bool) -> Result<Vec<String>, Error> {
        self.remove_recipient(label, force)
    }
}
