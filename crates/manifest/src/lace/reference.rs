//! How a project names the features that it uses.
//!
//! A feature is a package that the devcontainer CLI installs into a container.

use std::fmt;
use std::str::FromStr;

use serde_json::Value;

use crate::Error;
use crate::tree::Field;

/// One entry of a `features` map: a feature, and the options that it is used with.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Use {
    /// The feature.
    pub reference: Reference,
    /// Its options, as they were written.
    pub options: Value,
    /// Whether it is listed under `prebuildFeatures`.
    pub prebuilt: bool,
}

impl Use {
    /// Reads the fields of a map from references to options. None is marked as prebuilt.
    pub(super) fn read_all(fields: &[(&str, Field<'_>)]) -> Result<Vec<Self>, Error> {
        let mut features = Vec::new();
        for (key, field) in fields {
            features.push(Self {
                reference: field.parse_text(key)?,
                options: field.to_json(),
                prebuilt: false,
            });
        }
        Ok(features)
    }
}

/// Where a feature comes from: an OCI registry reference, a URL or a local folder.
#[derive(Clone, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Reference(String);

impl Reference {
    /// The reference as it was written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether it names a local folder.
    pub fn is_local(&self) -> bool {
        ["./", "../", "/"]
            .iter()
            .any(|prefix| self.0.starts_with(prefix))
    }

    /// Splits it into the part before its tag or digest, and that tag or digest if it has one.
    pub fn split_version(&self) -> (&str, Option<&str>) {
        let text = self.0.trim_end_matches('/');

        // A colon in an earlier segment belongs to a URL's scheme or a registry's port.
        match last_segment(text).split_once([':', '@']) {
            Some((_, version)) => {
                let separator = text.len() - version.len() - 1;
                (&text[..separator], Some(version))
            }
            None => (text, None),
        }
    }

    /// Its last segment without the version, which is the namespace of the feature's labels.
    ///
    /// Anyone can publish a feature under any short id, so it is no reason to trust one.
    pub fn short_id(&self) -> &str {
        let (name, _version) = self.split_version();
        last_segment(name)
    }
}

impl FromStr for Reference {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        // A reference is passed to other programs, which would take a leading `-` for an option.
        if text.is_empty() || text.starts_with('-') || text.contains(char::is_control) {
            return Err("not a feature's reference");
        }
        Ok(Self(text.into()))
    }
}

impl AsRef<str> for Reference {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        safefs::Printable(self.0.as_bytes()).fmt(f)
    }
}

fn last_segment(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, last)| last)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_cannot_pass_for_an_option() {
        for text in ["", "--help", "tool\n"] {
            assert!(text.parse::<Reference>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn the_version_is_in_the_last_segment() {
        for (text, name, version) in [
            ("host:5000/a/tool", "host:5000/a/tool", None),
            ("host:5000/a/tool:1", "host:5000/a/tool", Some("1")),
            ("host/tool@sha256:ab", "host/tool", Some("sha256:ab")),
            ("./tool/", "./tool", None),
        ] {
            let reference: Reference = text.parse().unwrap();
            assert_eq!(reference.split_version(), (name, version));
            assert_eq!(reference.short_id(), "tool");
        }
    }
}
