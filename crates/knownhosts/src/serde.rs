//! `Serialize` and `Deserialize`.
//!
//! A host, a list of patterns and a marker are the text that a known_hosts file has for them, and
//! deserialising checks that text as parsing does. The results of a lookup are only serialised.

use serde::ser::SerializeStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Entry, Host, Location, Marker, Patterns, Verdict};

macro_rules! as_text {
    ($($name:ty),*) => {$(
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    )*};
}

as_text!(Host, Marker, Patterns);

/// The fields `verdict`, `file` and `line`. An unknown key has no file or line.
impl Serialize for Verdict {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let location = self.location();

        let mut fields = serializer.serialize_struct("Verdict", 3)?;
        fields.serialize_field("verdict", self.name())?;
        fields.serialize_field("file", &location.map(Location::path))?;
        fields.serialize_field("line", &location.map(Location::line))?;
        fields.end()
    }
}

/// The fields `file`, `line`, `marker` and `key`. The key is written without its comment.
impl Serialize for Entry {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Entry", 4)?;
        fields.serialize_field("file", self.location().path())?;
        fields.serialize_field("line", &self.location().line())?;
        fields.serialize_field("marker", &self.marker())?;
        fields.serialize_field("key", &self.key().map(|line| &line.credential))?;
        fields.end()
    }
}
