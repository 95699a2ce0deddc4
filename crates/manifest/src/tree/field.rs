//! Reads typed values out of the tree, with errors that name the line and the field.

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;

use serde_json::Value;

use super::{NOT_UTF8, Node, Shape};
use crate::keyword::Keyword;
use crate::{Error, suggestion};

/// A node of the tree, together with its file and its full name.
#[derive(Clone)]
pub(crate) struct Field<'a> {
    file: &'a Path,
    /// Such as `ssh.config[0].Port`. The root's name is empty.
    name: String,
    node: &'a Node,
}

impl<'a> Field<'a> {
    pub(crate) fn root(node: &'a Node, file: &'a Path) -> Self {
        Self {
            file,
            name: String::new(),
            node,
        }
    }

    /// An error or a warning about this field.
    pub(crate) fn error(&self, message: impl Display) -> Error {
        Error::new(self.file, self.node.line, &self.name, message)
    }

    pub(crate) fn file(&self) -> &'a Path {
        self.file
    }

    pub(crate) fn line_number(&self) -> usize {
        self.node.line
    }

    pub(crate) fn shape(&self) -> &'a Shape {
        &self.node.shape
    }

    pub(crate) fn is_list(&self) -> bool {
        matches!(self.shape(), Shape::List(_))
    }

    pub(crate) fn is_map(&self) -> bool {
        matches!(self.shape(), Shape::Map(_))
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self.shape(), Shape::Scalar(Value::Null))
    }

    /// Whether both are the same place in the same tree. Equal values are not enough.
    pub(crate) fn is_same_node(&self, other: &Field<'_>) -> bool {
        std::ptr::eq(self.node, other.node)
    }

    pub(crate) fn to_node(&self) -> Node {
        self.node.clone()
    }

    pub(crate) fn to_json(&self) -> Value {
        self.node.to_json()
    }
}

/// Maps and lists.
///
/// Null counts as an empty map or list, since that is what YAML makes of a key with no value.
impl<'a> Field<'a> {
    /// The field of this map that is named `key`, unless it is missing or null.
    ///
    /// If the key is repeated, the last one counts.
    pub(crate) fn get(&self, key: &str) -> Result<Option<Self>, Error> {
        let Some((_, node)) = self.entries()?.iter().rfind(|(name, _)| name == key) else {
            return Ok(None);
        };

        let field = self.child(key, node);
        Ok(if field.is_null() { None } else { Some(field) })
    }

    /// Like [`Self::get`], but a missing field is an error.
    pub(crate) fn require(&self, key: &str) -> Result<Self, Error> {
        self.get(key)?.ok_or_else(|| self.missing(key))
    }

    /// The error for a required `key` that this map lacks.
    pub(crate) fn missing(&self, key: &str) -> Error {
        self.error(format_args!("{key} is missing"))
    }

    /// Converts the field named `key` with `read`, if there is one.
    pub(crate) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        match self.get(key)? {
            Some(field) => read(&field).map(Some),
            None => Ok(None),
        }
    }

    /// Follows a path of keys through nested maps.
    pub(crate) fn get_path(&self, keys: &[&str]) -> Result<Option<Self>, Error> {
        let mut field = self.clone();
        for key in keys {
            match field.get(key)? {
                Some(child) => field = child,
                None => return Ok(None),
            }
        }
        Ok(Some(field))
    }

    /// The keys and fields of this map, in the file's order.
    pub(crate) fn fields(&self) -> Result<Vec<(&'a str, Self)>, Error> {
        let entries = self.entries()?.iter();
        Ok(entries
            .map(|(key, node)| (key.as_str(), self.child(key, node)))
            .collect())
    }

    /// The keys and fields of the map at the end of a path. A missing map counts as empty.
    pub(crate) fn fields_at(&self, keys: &[&str]) -> Result<Vec<(&'a str, Self)>, Error> {
        match self.get_path(keys)? {
            Some(map) => map.fields(),
            None => Ok(Vec::new()),
        }
    }

    /// The items of this list.
    pub(crate) fn items(&self) -> Result<Vec<Self>, Error> {
        if self.is_list() || self.is_null() {
            Ok(self.children())
        } else {
            Err(self.error("expected a list"))
        }
    }

    /// The items of the list at the end of a path. A missing list counts as empty.
    pub(crate) fn items_at(&self, keys: &[&str]) -> Result<Vec<Self>, Error> {
        match self.get_path(keys)? {
            Some(list) => list.items(),
            None => Ok(Vec::new()),
        }
    }

    /// The fields of a map or the items of a list. A scalar has none.
    pub(crate) fn children(&self) -> Vec<Self> {
        match self.shape() {
            Shape::Scalar(_) => Vec::new(),
            Shape::List(items) => items
                .iter()
                .enumerate()
                .map(|(index, node)| self.item(index, node))
                .collect(),
            Shape::Map(entries) => entries
                .iter()
                .map(|(key, node)| self.child(key, node))
                .collect(),
        }
    }

    fn entries(&self) -> Result<&'a [(String, Node)], Error> {
        match self.shape() {
            Shape::Map(entries) => Ok(entries),
            Shape::Scalar(Value::Null) => Ok(&[]),
            _ => Err(self.error("expected a map")),
        }
    }

    fn child(&self, key: &str, node: &'a Node) -> Self {
        // Every field below this one copies its name, so a huge key would cost quadratic memory.
        let key: String = key.chars().take(MAX_KEY_CHARS_IN_NAME).collect();
        let name = if self.name.is_empty() {
            key
        } else {
            format!("{}.{key}", self.name)
        };

        Self {
            file: self.file,
            name,
            node,
        }
    }

    fn item(&self, index: usize, node: &'a Node) -> Self {
        Self {
            file: self.file,
            name: format!("{}[{index}]", self.name),
            node,
        }
    }
}

/// Scalars.
impl<'a> Field<'a> {
    pub(crate) fn scalar(&self) -> Option<&'a Value> {
        match self.shape() {
            Shape::Scalar(value) => Some(value),
            _ => None,
        }
    }

    pub(crate) fn boolean(&self) -> Result<bool, Error> {
        self.scalar()
            .and_then(Value::as_bool)
            .ok_or_else(|| self.error("expected true or false"))
    }

    pub(crate) fn string(&self) -> Result<&'a str, Error> {
        self.scalar()
            .and_then(Value::as_str)
            .ok_or_else(|| self.error("expected a string"))
    }

    /// A string that is not blank, and that cannot start a new line in a file rendered from it.
    pub(crate) fn single_line_string(&self) -> Result<&'a str, Error> {
        let text = self.string()?;

        if text.trim().is_empty() {
            return Err(self.error("expected a string that is not empty"));
        }
        if text.contains(|c: char| c.is_control() && c != '\t') {
            return Err(self.error("a line break or control character is not allowed"));
        }
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.error(NOT_UTF8));
        }
        Ok(text)
    }

    /// Parses this field's [single-line string](Self::single_line_string).
    pub(crate) fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, Error> {
        self.parse_text(self.single_line_string()?)
    }

    /// Parses some `text` that belongs to this field, such as its key.
    pub(crate) fn parse_text<T: FromStr<Err: Display>>(&self, text: &str) -> Result<T, Error> {
        text.parse().map_err(|reason| self.error(reason))
    }

    /// The variant of `T` that this field names.
    pub(crate) fn keyword<T: Keyword>(&self) -> Result<T, Error> {
        T::parse_word(self.string()?).map_err(|reason| self.error(reason))
    }
}

/// The ways to treat a map's keys that are not among the `known` ones, from strictest to laxest.
impl Field<'_> {
    pub(crate) fn reject_unknown(&self, known: &[&str]) -> Result<(), Error> {
        match self.unknown_fields(known)?.into_iter().next() {
            Some(unknown) => Err(unknown.error),
            None => Ok(()),
        }
    }

    /// A probable typo is an error, because the user would lose a setting that they meant to make.
    pub(crate) fn reject_typos_warn_unknown(
        &self,
        known: &[&str],
        warnings: &mut Vec<Error>,
    ) -> Result<(), Error> {
        for unknown in self.unknown_fields(known)? {
            if unknown.is_typo {
                return Err(unknown.error);
            }
            warnings.push(unknown.error);
        }
        Ok(())
    }

    pub(crate) fn reject_typos(&self, known: &[&str]) -> Result<(), Error> {
        for unknown in self.unknown_fields(known)? {
            if unknown.is_typo {
                return Err(unknown.error);
            }
        }
        Ok(())
    }

    pub(crate) fn warn_unknown(
        &self,
        known: &[&str],
        warnings: &mut Vec<Error>,
    ) -> Result<(), Error> {
        for unknown in self.unknown_fields(known)? {
            warnings.push(unknown.error);
        }
        Ok(())
    }

    fn unknown_fields(&self, known: &[&str]) -> Result<Vec<UnknownField>, Error> {
        let mut unknown = Vec::new();
        for (key, field) in self.fields()? {
            if known.contains(&key) {
                continue;
            }

            let hint = suggestion(key, known);
            unknown.push(UnknownField {
                error: field.error(format_args!("unknown field{hint}")),
                is_typo: !hint.is_empty(),
            });
        }
        Ok(unknown)
    }
}

struct UnknownField {
    error: Error,
    /// Whether its key is close to a known one.
    is_typo: bool,
}

const MAX_KEY_CHARS_IN_NAME: usize = 80;
