//! Parses one `keyrack.yml`, and keeps the line numbers that errors and edits need.

use std::fmt;
use std::path::Path;

use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::{Map, Value};
use serde_saphyr::Spanned;

use crate::{Env, Error, ErrorKind, Name, Org};

/// One `keyrack.yml`, without the files that it extends.
#[derive(Clone, Debug)]
pub struct File {
    pub(super) org: Org,
    pub(super) extends: Vec<Extends>,
    pub(super) sections: Vec<Section>,
    pub(super) keys: Vec<Declared>,
    /// Whether a section was passed over, because it is for `sudo` or for an unknown env.
    pub(super) has_ignored_section: bool,
}

/// One entry of the `extends` list.
#[derive(Clone, Debug)]
pub(super) struct Extends {
    /// The path from the repository's root.
    pub(super) path: String,
    pub(super) line: usize,
}

/// The heading of one env's list.
#[derive(Clone, Copy, Debug)]
pub(super) struct Section {
    pub(super) env: Env,
    pub(super) line: usize,
}

/// One entry of an env's list. Its grade is accepted but, as in the original tool, not enforced.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Declared {
    /// The env of the section that it stands in.
    pub section: Env,
    /// The key's name.
    pub name: Name,
    /// A variable that makes the key optional when it is set.
    pub optional_if_has: Option<String>,
    pub(super) line: usize,
}

impl File {
    /// Parses the text of a `keyrack.yml`. `path` is used only in errors.
    pub fn parse(text: &[u8], path: &Path) -> Result<Self, Error> {
        let text = String::from_utf8_lossy(text);
        // With strict booleans, a key named NO or ON is a name.
        let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
        let TopLevel(fields) = serde_saphyr::from_str_with_options(&text, options)
            .map_err(|error| Error::wrap(ErrorKind::InvalidFile, error).in_file(path))?;

        let mut builder = FileBuilder::default();
        for Field { line, value } in fields {
            builder.add(path, line, value)?;
        }
        builder.finish(path)
    }

    /// The entries of all its sections, in order.
    pub fn keys(&self) -> &[Declared] {
        &self.keys
    }

    /// The envs that have a section, apart from `all`.
    pub(super) fn envs(&self) -> impl Iterator<Item = Env> {
        self.sections
            .iter()
            .map(|section| section.env)
            .filter(|&env| env != Env::All)
    }
}

#[derive(Default)]
struct FileBuilder {
    org: Option<Org>,
    extends: Vec<Extends>,
    sections: Vec<Section>,
    keys: Vec<Declared>,
    has_ignored_section: bool,
}

impl FileBuilder {
    fn add(&mut self, path: &Path, line: usize, value: FieldValue) -> Result<(), Error> {
        match value {
            FieldValue::Org(text) => {
                let org = text.parse().map_err(|error| at_line(path, line, error))?;
                self.org = Some(org);
            }
            FieldValue::Extends(items) => {
                for item in items {
                    let Some(parent) = item.value.as_str() else {
                        return Err(Error::invalid_line(path, line, "extends lists paths"));
                    };
                    self.extends.push(Extends {
                        path: parent.into(),
                        line: line_of(&item),
                    });
                }
            }
            // A repository must never be able to have a sudo key unlocked.
            FieldValue::Section(Some(Env::Sudo) | None, _) => self.has_ignored_section = true,
            FieldValue::Section(Some(env), items) => {
                self.sections.push(Section { env, line });
                for item in items {
                    let declared = Declared::parse(env, &item)
                        .map_err(|error| at_line(path, line_of(&item), error))?;
                    self.keys.push(declared);
                }
            }
            FieldValue::LegacyKeys => {
                let message =
                    "a top-level keys: is no longer read; list them under env.prod: and the like";
                return Err(Error::invalid_line(path, line, message));
            }
            FieldValue::Ignored => {}
        }
        Ok(())
    }

    fn finish(self, path: &Path) -> Result<File, Error> {
        let Some(org) = self.org else {
            let message = "org is missing; add a line such as \"org: acme\"";
            return Err(Error::invalid_file(path, message));
        };

        if let [only] = self.sections[..]
            && only.env == Env::All
            && !self.has_ignored_section
        {
            let message = "env.all needs another section beside it; add a line \"env.prod:\"";
            return Err(Error::invalid_line(path, only.line, message));
        }

        Ok(File {
            org,
            extends: self.extends,
            sections: self.sections,
            keys: self.keys,
            has_ignored_section: self.has_ignored_section,
        })
    }
}

impl Declared {
    /// Reads `NAME`, `NAME: grade`, or a map with `key: NAME`.
    fn parse(section: Env, item: &Spanned<Value>) -> Result<Self, Error> {
        let mut optional_if_has = None;
        let name = match &item.value {
            Value::Object(map) => match optional_text(map, "key")? {
                Some(name) => {
                    optional_if_has = optional_text(map, "is-optional-if-has")?;
                    name
                }
                None => name_with_grade(map)?,
            },
            scalar => scalar_text(scalar)?,
        };

        Ok(Self {
            section,
            name: name.parse()?,
            optional_if_has,
            line: line_of(item),
        })
    }
}

/// The name in `NAME: grade` or `NAME:`, which YAML reads as a map of one entry.
fn name_with_grade(map: &Map<String, Value>) -> Result<String, Error> {
    match map.iter().next() {
        Some((name, Value::String(_) | Value::Null)) if map.len() == 1 => Ok(name.clone()),
        _ => Err(malformed_key()),
    }
}

fn optional_text(map: &Map<String, Value>, field: &str) -> Result<Option<String>, Error> {
    match map.get(field) {
        None | Some(Value::Null) => Ok(None),
        Some(value) => scalar_text(value).map(Some),
    }
}

fn scalar_text(value: &Value) -> Result<String, Error> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        _ => Err(malformed_key()),
    }
}

fn malformed_key() -> Error {
    Error::invalid_argument("a key is NAME, \"NAME: grade\", or a map with key:")
}

/// Blames a line of the file for an error in one of its values.
fn at_line(path: &Path, line: usize, error: Error) -> Error {
    Error::invalid_line(path, line, &error).with_source(error)
}

fn line_of<T>(spanned: &Spanned<T>) -> usize {
    // No file within the size limit has so many lines that this fails.
    usize::try_from(spanned.referenced.line()).unwrap_or_default()
}

/// The fields at the top level, in order.
///
/// It is deserialised by hand, because the type of each value depends on the prefix of its key.
struct TopLevel(Vec<Field>);

struct Field {
    line: usize,
    value: FieldValue,
}

enum FieldValue {
    Org(String),
    Extends(Vec<Spanned<Value>>),
    /// `env.NAME`. The env is `None` if there is none of that name.
    Section(Option<Env>, Vec<Spanned<Value>>),
    /// The `keys` of the original tool's early versions.
    LegacyKeys,
    Ignored,
}

impl<'de> Deserialize<'de> for TopLevel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(TopLevelVisitor)
    }
}

struct TopLevelVisitor;

impl<'de> Visitor<'de> for TopLevelVisitor {
    type Value = TopLevel;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map with org and env sections")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<TopLevel, A::Error> {
        let mut fields = Vec::new();
        while let Some(key) = map.next_key::<Spanned<String>>()? {
            fields.push(Field {
                line: line_of(&key),
                value: next_value(&key.value, &mut map)?,
            });
        }
        Ok(TopLevel(fields))
    }
}

fn next_value<'de, A: MapAccess<'de>>(key: &str, map: &mut A) -> Result<FieldValue, A::Error> {
    if let Some(env) = key.strip_prefix("env.") {
        return Ok(FieldValue::Section(Env::from_name(env), next_list(map)?));
    }

    match key {
        "org" => match map.next_value()? {
            Some(text) => Ok(FieldValue::Org(text)),
            None => Ok(FieldValue::Ignored),
        },
        "extends" => Ok(FieldValue::Extends(next_list(map)?)),
        "keys" => {
            map.next_value::<IgnoredAny>()?;
            Ok(FieldValue::LegacyKeys)
        }
        _ => {
            map.next_value::<IgnoredAny>()?;
            Ok(FieldValue::Ignored)
        }
    }
}

/// A heading with nothing under it is an empty list.
fn next_list<'de, A: MapAccess<'de>>(map: &mut A) -> Result<Vec<Spanned<Value>>, A::Error> {
    let list: Option<Vec<_>> = map.next_value()?;
    Ok(list.unwrap_or_default())
}
