//! A buffer for a credential's value, which leaves no copy of it in freed memory.

use std::{fmt, io};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

/// A credential's value, which may be any bytes. It is wiped on drop, and `Debug` hides it.
#[derive(Clone, Default, Eq, PartialEq)]
pub struct Secret(Zeroizing<Vec<u8>>);

impl Secret {
    /// The value.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    /// Says which kind of long-lived token the value looks like, if any.
    ///
    /// Such a value is handed out only with [`crate::GetOptions::allow_dangerous`].
    pub fn danger(&self) -> Option<String> {
        for (prefix, kind) in LONG_LIVED_TOKENS {
            if self.0.starts_with(prefix.as_bytes()) {
                return Some(format!("the value looks like {kind}"));
            }
        }
        None
    }

    /// Serialises `value` as JSON, without leaving copies of the secrets that it holds.
    pub fn json_of(value: &impl Serialize, pretty: bool) -> Self {
        if pretty {
            Self::pretty_json(value)
        } else {
            Self::compact_json(value)
        }
    }

    pub(crate) fn compact_json(value: &impl Serialize) -> Self {
        let mut json = Self::default();
        // Writing to memory cannot fail, and every map in this crate has strings for keys.
        let _ = serde_json::to_writer(&mut json, value);
        json
    }

    pub(crate) fn pretty_json(value: &impl Serialize) -> Self {
        let mut json = Self::default();
        // This cannot fail, for the same reasons as in `compact_json`.
        let _ = serde_json::to_writer_pretty(&mut json, value);
        json
    }

    pub(crate) fn is_utf8(&self) -> bool {
        str::from_utf8(&self.0).is_ok()
    }

    /// Appends bytes.
    pub(crate) fn push(&mut self, bytes: &[u8]) {
        // A `Vec` that grew by itself would free its old buffer without wiping it.
        let needed = self.0.len() + bytes.len();
        if needed > self.0.capacity() {
            let mut larger = Zeroizing::new(Vec::with_capacity(2 * needed));
            larger.extend_from_slice(&self.0);
            self.0 = larger;
        }

        self.0.extend_from_slice(bytes);
    }
}

impl From<Zeroizing<Vec<u8>>> for Secret {
    fn from(bytes: Zeroizing<Vec<u8>>) -> Self {
        Self(bytes)
    }
}

impl From<Vec<u8>> for Secret {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Zeroizing::new(bytes))
    }
}

impl From<&[u8]> for Secret {
    fn from(bytes: &[u8]) -> Self {
        Self(Zeroizing::new(bytes.into()))
    }
}

impl io::Write for Secret {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// Writes a string. Bytes that are not UTF-8 become U+FFFD.
impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if let Ok(text) = str::from_utf8(&self.0) {
            return serializer.serialize_str(text);
        }

        let lossy = Zeroizing::new(String::from_utf8_lossy(&self.0).into_owned());
        serializer.serialize_str(&lossy)
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Ok(text.into_bytes().into())
    }
}

/// The prefix of each kind of token, and what to call it.
const LONG_LIVED_TOKENS: [(&str, &str); 5] = [
    ("ghp_", "a classic GitHub personal access token"),
    ("gho_", "a GitHub OAuth token"),
    ("ghu_", "a GitHub user token"),
    ("ghr_", "a GitHub refresh token"),
    ("AKIA", "a long-term AWS access key"),
];
