//! `Serialize` and `Deserialize`.
//!
//! Options and policies are the text that they parse from. A decision is only serialised, so that
//! nothing but a request can make a grant.

use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::{Decision, Location, Options, Policy};

impl Serialize for Policy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Policy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        name.parse().map_err(de::Error::custom)
    }
}

/// The text of [`Options::to_bytes`]. Fails if a value is not UTF-8.
impl Serialize for Options {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match str::from_utf8(&self.to_bytes()) {
            Ok(text) => serializer.serialize_str(text),
            Err(_) => Err(ser::Error::custom("an option's value is not UTF-8")),
        }
    }
}

impl<'de> Deserialize<'de> for Options {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(de::Error::custom)
    }
}

/// The fields `verdict`, `file`, `line`, `reason` and `options`.
///
/// Only a refusal has a reason. Only a grant has options, which are its
/// [effective ones](crate::Grant::effective_options).
impl Serialize for Decision {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (file, line) = match self {
            Self::Allowed(grant) => (Some(grant.location.path()), Some(grant.location.line())),
            Self::Denied(denial) => {
                let location = denial.location.as_ref();
                (location.map(Location::path), location.map(Location::line))
            }
            Self::Revoked(revoked) => (Some(revoked.path.as_path()), revoked.line),
        };
        let (reason, options) = match self {
            Self::Allowed(grant) => (None, Some(grant.effective_options())),
            Self::Denied(denial) => (Some(denial.reason.to_string()), None),
            Self::Revoked(revoked) => (Some(format!("{} is revoked", revoked.subject)), None),
        };

        let mut fields = serializer.serialize_struct("Decision", 5)?;
        fields.serialize_field("verdict", self.name())?;
        fields.serialize_field("file", &file)?;
        fields.serialize_field("line", &line)?;
        fields.serialize_field("reason", &reason)?;
        fields.serialize_field("options", &options)?;
        fields.end()
    }
}
