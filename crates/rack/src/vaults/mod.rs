//! The places where a value can be kept.
//!
//! Each vault has a file here that implements [`Backend`]. To add one, write that file, add a
//! variant to [`Vault`], and list it below: in `SUPPORTED`, `name` and `backend`, and in the
//! remedy that `choose_mech` gives.
//!
//! Commands write to the vaults through a [`Batch`], and read from them with [`fetch()`].

mod batch;
mod daemon;
mod direct;
mod envvar;
mod fetch;
mod inventory;
mod mech;
mod onepassword;
mod secure;
mod unsupported;

use std::fmt;

use safefs::Printable;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use vault::{Recipient, Sealer};

pub(crate) use self::batch::Batch;
pub use self::fetch::Reason;
pub(crate) use self::fetch::{Fetched, Unavailable, expiry, fetch};
pub(crate) use self::inventory::Inventory;
pub use self::mech::Mech;
use crate::{Entry, Error, ErrorKind, Rack, Secret, SetOptions, Slug, Timestamp};

/// Where a value is kept.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(from = "String", into = "String")]
#[non_exhaustive]
pub enum Vault {
    /// `os.secure`: in a file encrypted with age.
    Secure,
    /// `os.direct`: in a plain JSON file.
    Direct,
    /// `os.daemon`: only in the daemon's memory.
    Daemon,
    /// `os.envvar`: in the environment variable of the key's name.
    Variable,
    /// `1password`: in an item that 1Password's `op` program reads.
    OnePassword,
    /// A vault of another tool. Its entries stay in the manifest, but cannot be used.
    Other(String),
}

impl Vault {
    const SUPPORTED: [Self; 5] = [
        Self::Secure,
        Self::Direct,
        Self::Daemon,
        Self::Variable,
        Self::OnePassword,
    ];

    fn name(&self) -> &str {
        match self {
            Self::Secure => "os.secure",
            Self::Direct => "os.direct",
            Self::Daemon => "os.daemon",
            Self::Variable => "os.envvar",
            Self::OnePassword => "1password",
            Self::Other(name) => name,
        }
    }

    pub(crate) fn backend(&self) -> &'static dyn Backend {
        match self {
            Self::Secure => &secure::Secure,
            Self::Direct => &direct::Direct,
            Self::Daemon => &daemon::Daemon,
            Self::Variable => &envvar::EnvVar,
            Self::OnePassword => &onepassword::OnePassword,
            Self::Other(_) => &unsupported::Unsupported,
        }
    }

    /// The mechs that work with this vault. The first is its default.
    pub fn mechs(&self) -> &'static [Mech] {
        self.backend().mechs()
    }

    /// The `requested` mech if it works with this vault, or the default if none is requested.
    pub(crate) fn choose_mech(&self, requested: Option<&Mech>) -> Result<Mech, Error> {
        let Some(default) = self.mechs().first() else {
            let message = format!("the vault {self} is unsupported");
            return Err(Error::new(ErrorKind::Unsupported, message)
                .with_remedy("use os.secure, os.direct, os.daemon, os.envvar or 1password"));
        };

        let mech = requested.unwrap_or(default);
        if !self.mechs().contains(mech) {
            let message = format!("the mech {mech} is unsupported in {self}");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(mech.clone())
    }

    pub(crate) fn retention(&self) -> Retention {
        self.backend().retention()
    }

    /// How well the vault protects a value, in the words that the original tool puts in a grant.
    pub(crate) fn grade(&self) -> Value {
        let protection = if self.backend().is_encrypted() {
            "encrypted"
        } else {
            "plaintext"
        };
        let duration = match self.retention() {
            Retention::UntilLocked => "transient",
            Retention::Durable | Retention::NotKept => "permanent",
        };
        json!({ "protection": protection, "duration": duration })
    }
}

impl From<String> for Vault {
    fn from(name: String) -> Self {
        Self::SUPPORTED
            .into_iter()
            .find(|vault| vault.name() == name)
            .unwrap_or(Self::Other(name))
    }
}

impl From<Vault> for String {
    fn from(vault: Vault) -> Self {
        vault.name().into()
    }
}

impl fmt::Display for Vault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&Printable::excerpt(self.name().as_bytes()))
    }
}

/// What one vault does. A method that has a default does nothing unless the vault overrides it.
pub(crate) trait Backend {
    /// The mechs that work with this vault, with its default first.
    fn mechs(&self) -> &'static [Mech];

    fn is_encrypted(&self) -> bool;

    fn retention(&self) -> Retention;

    /// Reads the value of each entry, in order.
    ///
    /// It is given all of them at once, so that it can share work between them. An error for one
    /// entry goes in that entry's place, and does not stop the others.
    fn read(&self, rack: &mut Rack, entries: &[&Entry]) -> Result<Vec<ReadResult>, Error>;

    /// Does what must come before a key's entry is written, and returns the entry's `exid`.
    ///
    /// A vault outside the store keeps the value here, since the entry must point to it.
    fn prepare(&self, _rack: &Rack, _request: &SetRequest<'_>) -> Result<Option<String>, Error> {
        Ok(None)
    }

    /// Adds a value to `batch`. It is stored when the batch is committed.
    fn put(&self, _rack: &Rack, _new: NewValue<'_>, _batch: &mut Batch) -> Result<(), Error> {
        Ok(())
    }

    /// Adds the removal of a value to `batch`, and returns whether the vault has that value.
    fn remove(&self, _rack: &Rack, _slug: &str, _batch: &mut Batch) -> bool {
        false
    }

    /// Whether the value should be encrypted to all of `recipients`, but is not.
    fn lacks_recipients(&self, _rack: &Rack, _entry: &Entry, _recipients: &[Recipient]) -> bool {
        false
    }
}

/// How long a vault keeps a value.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Retention {
    /// Until the key is deleted.
    Durable,
    /// Until the key expires or is relocked.
    UntilLocked,
    /// Not at all. The vault reads the value from elsewhere each time.
    NotKept,
}

/// A key that is about to be set.
pub(crate) struct SetRequest<'a> {
    pub(crate) slug: &'a Slug,
    pub(crate) value: &'a Secret,
    pub(crate) options: &'a SetOptions,
    /// The entry that will be replaced.
    pub(crate) old_entry: Option<&'a Entry>,
}

/// A value to store, with the entry that has been made for it.
pub(crate) struct NewValue<'a> {
    pub(crate) slug: &'a Slug,
    pub(crate) entry: &'a Entry,
    pub(crate) value: Secret,
    /// Encrypts to the store's recipients.
    pub(crate) sealer: &'a Sealer,
}

/// A value as it comes out of a vault.
pub(crate) struct StoredValue {
    pub(crate) secret: Secret,
    /// When the vault itself says that the value ends.
    pub(crate) expires_at: Option<Timestamp>,
}

impl StoredValue {
    fn without_expiry(secret: Secret) -> Self {
        Self {
            secret,
            expires_at: None,
        }
    }
}

/// The result of reading one value. It is `Ok(None)` if the vault does not have it.
type ReadResult = Result<Option<StoredValue>, Error>;
