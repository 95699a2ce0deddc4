//! One syntax tree for both JSON and YAML, in which every value knows its line.
//!
//! The rest of the crate reads the tree through [`Field`], so that each error names the line and
//! the field that caused it.

mod field;
mod json;
mod yaml;

use std::path::Path;

pub(crate) use field::Field;
pub(crate) use json::{first_comment as first_json_comment, parse as parse_json};
use serde::{Serialize, Serializer};
use serde_json::Value;
pub(crate) use yaml::parse as parse_yaml;

use crate::{Error, LIMIT};

/// A value and its line.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    /// Counted from 1. A value in a map has the line of its key.
    pub(crate) line: usize,
    pub(crate) shape: Shape,
}

#[derive(Clone, Debug)]
pub(crate) enum Shape {
    /// Null, a boolean, a number or a string.
    Scalar(Value),
    List(Vec<Node>),
    /// The entries in the file's order. In JSON, a key may be repeated.
    Map(Vec<(String, Node)>),
}

impl Node {
    /// Decodes and parses a JSON file.
    pub(crate) fn from_json_bytes(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let text = decode(bytes, file)?;
        parse_json(&text, file)
    }

    /// The tree of a file that has no content.
    fn empty_map() -> Self {
        Self::made_up(Shape::Map(Vec::new()))
    }

    /// A map that is in no file. Unlike a [`Value`], it keeps the order of its entries.
    pub(crate) fn map<K: Into<String>>(entries: impl IntoIterator<Item = (K, Self)>) -> Self {
        let entries = entries.into_iter().map(|(key, node)| (key.into(), node));
        Self::made_up(Shape::Map(entries.collect()))
    }

    /// A list that is in no file.
    pub(crate) fn list(items: Vec<Self>) -> Self {
        Self::made_up(Shape::List(items))
    }

    /// A string or a number that is in no file.
    pub(crate) fn scalar(value: impl Into<Value>) -> Self {
        Self::made_up(Shape::Scalar(value.into()))
    }

    fn made_up(shape: Shape) -> Self {
        Self { line: 1, shape }
    }

    /// The same value without its lines.
    ///
    /// Its maps keep the file's order only in a program that turns on serde_json's
    /// `preserve_order`, so nothing in this crate may depend on their order.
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

impl Serialize for Node {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.shape {
            Shape::Scalar(value) => value.serialize(serializer),
            Shape::List(items) => serializer.collect_seq(items),
            Shape::Map(entries) => {
                serializer.collect_map(entries.iter().map(|(key, node)| (key, node)))
            }
        }
    }
}

/// Decodes a file as UTF-8, or as UTF-16 if it starts with that byte order mark.
///
/// Bytes that are not valid become U+FFFD. That is harmless in comments and prose, and a value
/// that holds one is refused later with [`NOT_UTF8`].
pub(crate) fn decode(bytes: &[u8], file: &Path) -> Result<String, Error> {
    if bytes.len() as u64 > LIMIT.bytes() {
        let message = format!("the file is larger than the limit of {LIMIT}");
        return Err(Error::at_line(file, 1, message));
    }

    let text =
        safefs::Text::decode(bytes.into()).map_err(|error| Error::undecodable(file, error))?;
    Ok(String::from_utf8_lossy(text.as_bytes()).into_owned())
}

const NOT_UTF8: &str = "this text is not UTF-8; save the file as UTF-8";
