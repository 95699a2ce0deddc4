//! The mechanisms, or "mechs", by which a stored value becomes a credential.

use std::fmt;

use safefs::Printable;
use serde::{Deserialize, Serialize};

/// How a stored value becomes a credential.
#[derive(Clone, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(from = "String", into = "String")]
#[non_exhaustive]
pub enum Mech {
    /// `PERMANENT_VIA_REPLICA`: the value is a copy of the credential.
    Replica,
    /// `PERMANENT_VIA_REFERENCE`: the value points to the credential.
    Reference,
    /// `EPHEMERAL_VIA_SESSION`: the credential lasts as long as the daemon holds it.
    Session,
    /// A mech of another tool. Its entries stay in the manifest, but cannot be used.
    Other(String),
}

impl Mech {
    fn name(&self) -> &str {
        match self {
            Self::Replica => "PERMANENT_VIA_REPLICA",
            Self::Reference => "PERMANENT_VIA_REFERENCE",
            Self::Session => "EPHEMERAL_VIA_SESSION",
            Self::Other(name) => name,
        }
    }
}

impl From<String> for Mech {
    fn from(name: String) -> Self {
        // The original tool's early versions wrote this short name.
        if name == "REPLICA" {
            return Self::Replica;
        }

        [Self::Replica, Self::Reference, Self::Session]
            .into_iter()
            .find(|mech| mech.name() == name)
            .unwrap_or(Self::Other(name))
    }
}

impl From<Mech> for String {
    fn from(mech: Mech) -> Self {
        mech.name().into()
    }
}

impl fmt::Display for Mech {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&Printable::excerpt(self.name().as_bytes()))
    }
}
