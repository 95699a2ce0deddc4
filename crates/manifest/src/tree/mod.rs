//! JSON and YAML as one tree that remembers its lines, and a cursor that blames the right one.

mod json;
mod yaml;

use std::fmt;
use std::path::Path;

pub(crate) use json::parse as parse_json;
use serde_json::Value;
pub(crate) use yaml::parse as parse_yaml;

use crate::{Error, LIMIT, suggestion};

#[derive(Clone, Debug)]
pub(crate) struct Node {
    /// For a map's value, the line of its key.
    pub(crate) line: usize,
    pub(crate) shape: Shape,
}

#[derive(Clone, Debug)]
pub(crate) enum Shape {
    Scalar(Value),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

/// A node, with the way to it.
#[derive(Clone)]
pub(crate) struct Field<'a> {
    pub(crate) file: &'a Path,
    name: String,
    pub(crate) node: &'a Node,
}

/// A file's text, however it was saved.
pub(crate) fn decode(bytes: &[u8], file: &Path) -> Result<String, Error> {
    if bytes.len() as u64 > LIMIT.bytes() {
        return Err(Error::new(
            file,
            1,
            "",
            format_args!("the file is larger than the limit of {LIMIT}"),
        ));
    }
    let text =
        safefs::Text::decode(bytes.into()).map_err(|error| Error::new(file, 1, "", error))?;
    Ok(String::from_utf8_lossy(text.as_bytes()).into_owned())
}

impl Node {
    pub(crate) fn empty() -> Self {
        Self {
            line: 1,
            shape: Shape::Map(Vec::new()),
        }
    }

    pub(crate) fn root<'a>(&'a self, file: &'a Path) -> Field<'a> {
        Field {
            file,
            name: String::new(),
            node: self,
        }
    }

    pub(crate) fn to_json(&self) -> Value {
        match &self.shape {
            Shape::Scalar(value) => value.clone(),
            Shape::List(items) => items.iter().map(Self::to_json).collect(),
            Shape::Map(fields) => fields
                .iter()
                .map(|(key, node)| (key.clone(), node.to_json()))
                .collect(),
        }
    }
}

impl<'a> Field<'a> {
    pub(crate) fn error(&self, message: impl fmt::Display) -> Error {
        Error::new(self.file, self.node.line, &self.name, message)
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self.node.shape, Shape::Scalar(Value::Null))
    }

    /// A map's fields. Null counts as empty.
    pub(crate) fn fields(&self) -> Result<Vec<(&'a str, Self)>, Error> {
        match &self.node.shape {
            Shape::Map(fields) => Ok(fields
                .iter()
                .map(|(key, node)| (key.as_str(), self.child(key, node)))
                .collect()),
            _ if self.is_null() => Ok(Vec::new()),
            _ => Err(self.error("expected a map")),
        }
    }

    /// A map's field, unless it is missing or null. Of two with one name, the last counts.
    pub(crate) fn get(&self, key: &str) -> Result<Option<Self>, Error> {
        match &self.node.shape {
            Shape::Map(fields) => {
                let found = fields.iter().rfind(|(own, _)| own == key);
                Ok(found
                    .map(|(key, node)| self.child(key, node))
                    .filter(|field| !field.is_null()))
            }
            _ => self.fields().map(|_| None),
        }
    }

    pub(crate) fn require(&self, key: &str) -> Result<Self, Error> {
        self.get(key)?
            .ok_or_else(|| self.error(format_args!("{key} is missing")))
    }

    /// The field at the end of a chain of maps.
    pub(crate) fn find(&self, keys: &[&str]) -> Result<Option<Self>, Error> {
        keys.iter().try_fold(Some(self.clone()), |field, key| {
            field.map_or(Ok(None), |field| field.get(key))
        })
    }

    pub(crate) fn items(&self) -> Result<Vec<Self>, Error> {
        let item = |(index, node)| Self {
            file: self.file,
            name: format!("{}[{index}]", self.name),
            node,
        };
        match &self.node.shape {
            Shape::List(items) => Ok(items.iter().enumerate().map(item).collect()),
            _ if self.is_null() => Ok(Vec::new()),
            _ => Err(self.error("expected a list")),
        }
    }

    pub(crate) fn scalar(&self) -> Option<&'a Value> {
        match &self.node.shape {
            Shape::Scalar(value) => Some(value),
            _ => None,
        }
    }

    pub(crate) fn string(&self) -> Result<&'a str, Error> {
        self.scalar()
            .and_then(Value::as_str)
            .ok_or_else(|| self.error("expected a string"))
    }

    /// A string that is not blank, and cannot end a line in anything rendered from it.
    pub(crate) fn line(&self) -> Result<&'a str, Error> {
        match self.string()? {
            text if text.trim().is_empty() => {
                Err(self.error("expected a string that is not empty"))
            }
            text if text.contains(|c: char| c.is_control() && c != '\t') => {
                Err(self.error("a line break or control character is not allowed"))
            }
            text if text.contains(char::REPLACEMENT_CHARACTER) => Err(self.error(NOT_UTF8)),
            text => Ok(text),
        }
    }

    pub(crate) fn boolean(&self) -> Result<bool, Error> {
        self.scalar()
            .and_then(Value::as_bool)
            .ok_or_else(|| self.error("expected true or false"))
    }

    /// The one of `choices` that the field names.
    pub(crate) fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Error> {
        let (word, names) = (self.string()?, choices.iter().map(|choice| choice.0));
        choices
            .iter()
            .find(|choice| choice.0 == word)
            .map(|choice| choice.1)
            .ok_or_else(|| {
                let list = names.clone().collect::<Vec<_>>().join(", ");
                self.error(format_args!(
                    "expected one of {list}{}",
                    suggestion(word, names)
                ))
            })
    }

    /// A complaint about each field that is not `known`, and whether it looks like a typo of one that is.
    pub(crate) fn unknown(&self, known: &[&str]) -> Result<Vec<(Error, bool)>, Error> {
        let strangers = self
            .fields()?
            .into_iter()
            .filter(|(key, _)| !known.contains(key));
        let complain = |(key, field): (&str, Self)| {
            let hint = suggestion(key, known);
            (
                field.error(format_args!("unknown field{hint}")),
                !hint.is_empty(),
            )
        };
        Ok(strangers.map(complain).collect())
    }

    /// Refuses any field that is not `known`.
    pub(crate) fn only(&self, known: &[&str]) -> Result<(), Error> {
        self.unknown(known)?
            .into_iter()
            .next()
            .map_or(Ok(()), |(error, _)| Err(error))
    }

    /// Refuses a likely typo, which would silently lose a setting, and warns of other unknown fields.
    pub(crate) fn mostly(&self, known: &[&str], warnings: &mut Vec<Error>) -> Result<(), Error> {
        for (complaint, is_typo) in self.unknown(known)? {
            if is_typo {
                return Err(complaint);
            }
            warnings.push(complaint);
        }
        Ok(())
    }

    /// Every field directly inside.
    pub(crate) fn children(&self) -> Vec<Self> {
        let fields = self
            .fields()
            .map(|fields| fields.into_iter().map(|(_, field)| field).collect());
        fields.or_else(|_| self.items()).unwrap_or_default()
    }

    fn child(&self, key: &str, node: &'a Node) -> Self {
        // Each field carries its whole name, so a long key must not be copied into all below it.
        let key: String = key.chars().take(80).collect();
        Self {
            file: self.file,
            name: if self.name.is_empty() {
                key
            } else {
                format!("{}.{key}", self.name)
            },
            node,
        }
    }
}

const MAX_DEPTH: usize = 64;
/// Comments and prose may be in any encoding, but a value would be misread.
const NOT_UTF8: &str = "this text is not UTF-8; save the file as UTF-8";
