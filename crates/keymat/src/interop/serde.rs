//! `Serialize` and `Deserialize`. A value is the text that OpenSSH writes for it, and
//! deserialising checks that text as parsing does.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::cert::Timestamp;
use crate::pattern::Network;
use crate::{
    Algorithm, Certificate, Credential, Fingerprint, HashAlgorithm, KeyLine, KeyType, PublicKey,
    Signature,
};

macro_rules! serialize_by_display {
    ($($name:ty),*) => {$(
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        deserialize_by_parsing!($name);
    )*};
}

macro_rules! deserialize_by_parsing {
    ($name:ty) => {
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = String::deserialize(deserializer)?;

                // Parsing stops at the end of a line, which would lose a second key unnoticed.
                if text.trim_end().contains('\n') {
                    return Err(de::Error::custom(
                        "expected one line, but there are several",
                    ));
                }
                text.parse().map_err(de::Error::custom)
            }
        }
    };
}

serialize_by_display!(
    Algorithm,
    Certificate,
    Credential,
    Fingerprint,
    HashAlgorithm,
    KeyType,
    Network,
    PublicKey
);

/// Fails if the comment is not UTF-8.
impl Serialize for KeyLine {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match str::from_utf8(&self.to_bytes()) {
            Ok(line) => serializer.serialize_str(line),
            Err(_) => Err(ser::Error::custom("the key's comment is not UTF-8")),
        }
    }
}

deserialize_by_parsing!(KeyLine);

/// The wire form in base64.
impl Serialize for Signature {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&STANDARD.encode(self.as_bytes()))
    }
}

impl<'de> Deserialize<'de> for Signature {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let blob = STANDARD.decode(text).map_err(de::Error::custom)?;
        Self::from_bytes(&blob).map_err(de::Error::custom)
    }
}

/// The number of seconds.
impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(self.0)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u64::deserialize(deserializer).map(Self)
    }
}
