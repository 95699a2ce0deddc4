//! Reads and writes mount strings, such as `source=/a,target=/b,type=bind,readonly`.
//!
//! The container runtime parses such a string as one record of CSV (RFC 4180), so a path with a
//! comma in it must be quoted, or the rest of the path would be taken for another option.

use std::collections::HashSet;

use schemars::JsonSchema;
use serde::{Serialize, Serializer, ser};
use serde_json::Value;

use crate::keyword::Keyword;

/// A mount as the container runtime takes it.
#[derive(Clone, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub struct Mount {
    /// The path on the host, or the volume's name. Empty for tmpfs.
    pub source: String,
    /// The path in the container.
    pub target: String,
    /// The kind of mount.
    pub kind: MountType,
    /// Whether the container may only read it.
    pub readonly: bool,
    /// Docker Desktop's consistency.
    pub consistency: Option<Consistency>,
}

impl Mount {
    /// Reads an entry of a devcontainer's `mounts` list, which is a mount string or an object.
    ///
    /// This never fails: options and values that are not known are ignored.
    pub fn read(entry: &Value) -> Self {
        let mut mount = Self::default();
        match entry {
            Value::String(spec) => {
                for option in split_csv_record(spec) {
                    mount.set_option(&option);
                }
            }
            Value::Object(map) => {
                // Where an object spells one option twice, the devcontainer CLI reads only its
                // own spelling. So that comes last and wins, whatever the order of the map.
                let mut fields: Vec<_> = map.iter().collect();
                fields.sort_by_key(|&(key, _)| (OBJECT_FIELDS.contains(&key.as_str()), key));

                for (key, value) in fields {
                    if let Value::String(value) = value {
                        mount.set_option(&format!("{key}={value}"));
                    }
                }
            }
            _ => {}
        }
        mount
    }

    /// Reads a mount string from an untrusted source.
    ///
    /// Returns `None` if the runtime might understand the string differently: if it has a quote,
    /// a control character, an unknown type, or an option that is unknown or repeated.
    pub fn read_strictly(spec: &str) -> Option<Self> {
        let mut seen = HashSet::new();
        for option in spec.split(',') {
            let (key, value) = split_option(option);
            let key = OptionKey::parse(key)?;
            let value = value.unwrap_or("");

            let is_repeated = !seen.insert(key);
            let is_unknown_type = key == OptionKey::Type && MountType::from_word(value).is_none();
            let is_ambiguous = value.contains(|c: char| c == '"' || c.is_control());
            if is_repeated || is_unknown_type || is_ambiguous {
                return None;
            }
        }

        Some(Self::read(&spec.into()))
    }

    /// Whether the target is some user's `~/.ssh/authorized_keys`.
    pub fn is_authorized_keys(&self) -> bool {
        self.target.ends_with("/.ssh/authorized_keys")
    }

    /// Writes the mount string for `--mount`, quoted so that no path can add an option to it.
    pub fn to_spec(&self) -> Result<String, MountError> {
        if self.source.contains(char::is_control) || self.target.contains(char::is_control) {
            return Err(MountError::Control);
        }
        if self.source.contains("${") {
            return Err(MountError::Variable);
        }
        if self.target.contains(',') {
            return Err(MountError::Comma);
        }

        let mut options = Vec::new();
        if !self.source.is_empty() {
            options.push(format_option("source", &self.source));
        }
        options.push(format_option("target", &self.target));
        options.push(format_option("type", self.kind.as_str()));
        if self.readonly {
            options.push("readonly".into());
        }
        if let Some(consistency) = self.consistency {
            options.push(format_option("consistency", consistency.as_str()));
        }
        Ok(options.join(","))
    }

    /// Applies one `key=value`. A key alone, such as `readonly`, means `key=true`.
    fn set_option(&mut self, option: &str) {
        let (key, value) = split_option(option);
        let Some(key) = OptionKey::parse(&key.to_ascii_lowercase()) else {
            return;
        };
        let value = value.unwrap_or("true");

        match key {
            OptionKey::Source => self.source = value.into(),
            OptionKey::Target => self.target = value.into(),
            OptionKey::ReadOnly => self.readonly = matches!(value, "true" | "1"),
            OptionKey::Type => self.kind = MountType::from_word(value).unwrap_or(MountType::Bind),
            OptionKey::Consistency => self.consistency = Consistency::from_word(value),
        }
    }
}

/// Writes the mount string of [`Mount::to_spec`].
impl Serialize for Mount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let spec = self.to_spec().map_err(ser::Error::custom)?;
        serializer.serialize_str(&spec)
    }
}

/// The fields that the devcontainer CLI reads in a mount that is written as an object.
const OBJECT_FIELDS: [&str; 3] = ["source", "target", "type"];

/// The options of a mount string that this module understands.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
enum OptionKey {
    Source,
    Target,
    Type,
    ReadOnly,
    Consistency,
}

impl OptionKey {
    fn parse(key: &str) -> Option<Self> {
        match key {
            "source" | "src" => Some(Self::Source),
            "target" | "dst" | "destination" => Some(Self::Target),
            "type" => Some(Self::Type),
            "readonly" | "ro" => Some(Self::ReadOnly),
            "consistency" => Some(Self::Consistency),
            _ => None,
        }
    }
}

/// Splits an option into its key, and its value if it has one.
fn split_option(option: &str) -> (&str, Option<&str>) {
    match option.trim_start().split_once('=') {
        Some((key, value)) => (key, Some(value)),
        None => (option.trim(), None),
    }
}

/// Writes `key=value` as one field of a CSV record.
fn format_option(key: &str, value: &str) -> String {
    if value.contains([',', '"']) {
        let escaped = value.replace('"', "\"\"");
        format!("\"{key}={escaped}\"")
    } else {
        format!("{key}={value}")
    }
}

fn split_csv_record(record: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut in_quotes = false;

    let mut chars = record.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            // Inside quotes, two quotes stand for one.
            '"' if in_quotes && chars.peek() == Some(&'"') => {
                chars.next();
                field.push('"');
            }
            '"' => in_quotes = !in_quotes,
            ',' if !in_quotes => fields.push(std::mem::take(&mut field)),
            other => field.push(other),
        }
    }

    fields.push(field);
    fields
}

/// Why a mount cannot be written as a mount string.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MountError {
    /// A path has a line break or another control character.
    #[error("a path cannot hold a control character")]
    Control,
    /// The source has `${`. The devcontainer CLI would substitute a variable there, and so mount
    /// a path other than the one that was checked.
    #[error("a source cannot hold \"${{\"")]
    Variable,
    /// The target has a comma. The devcontainer CLI ignores quoting when it compares targets, and
    /// would cut this one short.
    #[error("a target cannot hold a comma")]
    Comma,
}

// These doc comments are also the descriptions in the published JSON Schema.
/// The kind of a mount.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, JsonSchema, PartialEq)]
#[schemars(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MountType {
    /// A path on the host.
    #[default]
    Bind,
    /// A named volume.
    Volume,
    /// Memory.
    Tmpfs,
}

impl Keyword for MountType {
    const ALL: &'static [Self] = &[Self::Bind, Self::Volume, Self::Tmpfs];

    fn as_str(self) -> &'static str {
        match self {
            Self::Bind => "bind",
            Self::Volume => "volume",
            Self::Tmpfs => "tmpfs",
        }
    }
}

// These doc comments are also the descriptions in the published JSON Schema.
/// How closely a bind mount follows the host.
#[derive(Clone, Copy, Debug, Eq, Hash, JsonSchema, PartialEq)]
#[schemars(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Consistency {
    /// At once.
    Consistent,
    /// The host's view wins.
    Cached,
    /// The container's view wins.
    Delegated,
}

impl Keyword for Consistency {
    const ALL: &'static [Self] = &[Self::Consistent, Self::Cached, Self::Delegated];

    fn as_str(self) -> &'static str {
        match self {
            Self::Consistent => "consistent",
            Self::Cached => "cached",
            Self::Delegated => "delegated",
        }
    }
}
