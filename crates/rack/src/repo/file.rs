use std::fmt;
use std::path::Path;

use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;
use serde_saphyr::Spanned;

use crate::{Env, Error, Name, Org};

/// One `keyrack.yml`, by itself.
#[derive(Clone, Debug)]
pub struct File {
    pub(super) org: Org,
    /// Each path with its line.
    pub(super) extends: Vec<(usize, String)>,
    /// Each env's section with its line.
    pub(super) sections: Vec<(Env, usize)>,
    pub(super) keys: Vec<Declared>,
    /// Whether any section is for an env that does not exist here.
    pub(super) has_foreign_env: bool,
}

/// One entry of an env's list. Its grade is read but, as in the original, not enforced.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Declared {
    /// The section that it stands in.
    pub section: Env,
    /// The key's name.
    pub name: Name,
    /// A variable that, if set, excuses the key's absence.
    pub optional_if_has: Option<String>,
    pub(super) line: usize,
}

impl File {
    /// Parses a manifest. Errors call it `path`.
    pub fn parse(text: &[u8], path: &Path) -> Result<Self, Error> {
        let text = String::from_utf8_lossy(text);
        let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
        let Top(fields) = serde_saphyr::from_str_with_options(&text, options)
            .map_err(|error| Error::data(path, error))?;
        let (mut org, mut extends, mut sections, mut keys, mut has_foreign_env) =
            (None, Vec::new(), Vec::new(), Vec::new(), false);
        for (key, field) in fields {
            let fail = |why: &dyn fmt::Display| Error::data_at(path, line(&key), why);
            match (key.value.as_str(), field) {
                ("keys", _) => {
                    return Err(fail(
                        &"a top-level keys: is no longer read; list them under env.prod: and the like",
                    ));
                }
                ("org", Field::Text(text)) => {
                    org = Some(text.parse().map_err(|error| fail(&error))?)
                }
                ("extends", Field::List(items)) => {
                    for item in &items {
                        extends.push((
                            line(item),
                            item.value
                                .as_str()
                                .ok_or_else(|| fail(&"extends lists paths"))?
                                .into(),
                        ));
                    }
                }
                (name, Field::List(items)) => match name["env.".len()..].parse() {
                    // A repository must never be able to have a sudo key unlocked.
                    Ok(Env::Sudo) | Err(_) => has_foreign_env = true,
                    Ok(env) => {
                        sections.push((env, line(&key)));
                        for item in &items {
                            keys.push(
                                declared(env, item)
                                    .map_err(|why| Error::data_at(path, line(item), why))?,
                            );
                        }
                    }
                },
                _ => {}
            }
        }
        let org = org
            .ok_or_else(|| Error::data(path, "org is missing; add a line such as \"org: acme\""))?;
        if let ([(Env::All, line)], false) = (&sections[..], has_foreign_env) {
            return Err(Error::data_at(
                path,
                *line,
                "env.all needs another section beside it; add a line \"env.prod:\"",
            ));
        }
        Ok(Self {
            org,
            extends,
            sections,
            keys,
            has_foreign_env,
        })
    }

    /// The entries of all its sections, in order.
    pub fn keys(&self) -> &[Declared] {
        &self.keys
    }

    pub(super) fn envs(&self) -> impl Iterator<Item = Env> {
        self.sections
            .iter()
            .map(|&(env, _)| env)
            .filter(|&env| env != Env::All)
    }
}

fn declared(section: Env, item: &Spanned<Value>) -> Result<Declared, Error> {
    let shape = || Error::request("a key is NAME, \"NAME: grade\", or a map with key:");
    let text = |value: &Value| match value {
        Value::String(text) => Ok(text.clone()),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        _ => Err(shape()),
    };
    let (name, optional_if_has) = match &item.value {
        Value::Object(map) if map.get("key").is_some_and(|name| !name.is_null()) => (
            text(&map["key"])?,
            map.get("is-optional-if-has")
                .filter(|name| !name.is_null())
                .map(text)
                .transpose()?,
        ),
        Value::Object(map) => match map.iter().next() {
            Some((name, Value::String(_) | Value::Null)) if map.len() == 1 => (name.clone(), None),
            _ => return Err(shape()),
        },
        other => (text(other)?, None),
    };
    Ok(Declared {
        section,
        name: name.parse()?,
        optional_if_has,
        line: line(item),
    })
}

fn line<T>(spanned: &Spanned<T>) -> usize {
    usize::try_from(spanned.referenced.line()).unwrap_or_default()
}

/// The top level, in order. Unknown keys may hold anything.
struct Top(Vec<(Spanned<String>, Field)>);

enum Field {
    Text(String),
    List(Vec<Spanned<Value>>),
    Ignored,
}

impl<'de> Deserialize<'de> for Top {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Top {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map with org and env sections")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(key) = map.next_key::<Spanned<String>>()? {
            let field = match key.value.as_str() {
                "org" => map
                    .next_value::<Option<String>>()?
                    .map_or(Field::Ignored, Field::Text),
                name if name == "extends" || name.starts_with("env.") => {
                    Field::List(map.next_value::<Option<_>>()?.unwrap_or_default())
                }
                _ => map.next_value::<IgnoredAny>().map(|_| Field::Ignored)?,
            };
            self.0.push((key, field));
        }
        Ok(self)
    }
}
