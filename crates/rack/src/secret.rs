use std::{fmt, io};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

/// A credential's value: any bytes. It is wiped on drop, and `Debug` does not show it.
#[derive(Clone, Default, Eq, PartialEq)]
pub struct Secret(Zeroizing<Vec<u8>>);

impl Secret {
    /// The value.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    /// Why the value looks like a long-lived token, which is handed out only on request.
    pub fn danger(&self) -> Option<String> {
        let kinds = [
            ("ghp_", "a classic GitHub personal access token"),
            ("gho_", "a GitHub OAuth token"),
            ("ghu_", "a GitHub user token"),
            ("ghr_", "a GitHub refresh token"),
            ("AKIA", "a long-term AWS access key"),
        ];
        let (_, kind) = kinds
            .iter()
            .find(|(prefix, _)| self.0.starts_with(prefix.as_bytes()))?;
        Some(format!("the value looks like {kind}"))
    }

    /// Serialises `value` without leaving copies of the secrets in it.
    pub fn json_of(value: &impl Serialize, pretty: bool) -> Self {
        let mut text = Self::default();
        // Nothing here has a key that is not a string, and writing to memory cannot fail.
        _ = if pretty {
            serde_json::to_writer_pretty(&mut text, value)
        } else {
            serde_json::to_writer(&mut text, value)
        };
        text
    }

    /// Appends bytes, wiping the old buffer if a larger one is needed.
    pub(crate) fn push(&mut self, bytes: &[u8]) {
        if self.0.capacity() - self.0.len() < bytes.len() {
            let mut larger = Zeroizing::new(Vec::with_capacity(2 * (self.0.len() + bytes.len())));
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
        match str::from_utf8(&self.0) {
            Ok(text) => serializer.serialize_str(text),
            Err(_) => serializer.serialize_str(&Zeroizing::new(
                String::from_utf8_lossy(&self.0).into_owned(),
            )),
        }
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|text| Self(Zeroizing::new(text.into_bytes())))
    }
}
