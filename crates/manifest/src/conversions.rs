//! The standard conversions to and from text, which are alike for many of the public types.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::bottle::{Bottle, Gate, Upstream};
use crate::keyword::Keyword;
use crate::lace::{Consistency, Label, MountType, Project, Reference, Settings};
use crate::lace::{Severity, SourceKind, UserConfig};
use crate::{Error, ParseError};

/// For the types that stand for a whole file.
macro_rules! documents {
    ($($name:ident),*) => {$(
        impl $name {
            /// Like [`Self::parse`], for any kind of bytes and path.
            pub fn from_bytes(
                bytes: impl AsRef<[u8]>,
                file: impl AsRef<Path>,
            ) -> Result<Self, Error> {
                Self::parse(bytes.as_ref(), file.as_ref())
            }
        }

        /// Errors name the file as `(text)`.
        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                Self::from_bytes(text, "(text)")
            }
        }
    )*};
}

documents!(Bottle, Project, Settings, UserConfig);

/// For the types that are written as a string. Reading one applies its rules.
macro_rules! serde_as_string {
    ($name:ident) => {
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.as_str())
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = String::deserialize(deserializer)?;
                text.parse().map_err(de::Error::custom)
            }
        }
    };
}

/// For the strings that have been checked against a rule.
macro_rules! checked_strings {
    ($($name:ident),*) => {$(
        impl $name {
            /// Parses `text` as `FromStr` does, but fails with a [`std::error::Error`].
            pub fn new(text: &str) -> Result<Self, ParseError> {
                text.parse().map_err(ParseError::new)
            }
        }

        serde_as_string!($name);
    )*};
}

checked_strings!(Gate, Label, Reference, Upstream);

/// For the enums that have one word for each variant.
macro_rules! keywords {
    ($($name:ident),*) => {$(
        impl FromStr for $name {
            type Err = ParseError;

            fn from_str(word: &str) -> Result<Self, ParseError> {
                Self::parse_word(word)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }

        serde_as_string!($name);
    )*};
}

keywords!(Consistency, MountType, Severity, SourceKind);
