//! serde's traits, for the types that are stored as one line of text.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Enrolment, Recipient};

macro_rules! serde_as_string {
    ($($name:ident),*) => {$(
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = String::deserialize(deserializer)?;
                text.parse().map_err(de::Error::custom)
            }
        }
    )*};
}

serde_as_string!(Enrolment, Recipient);
