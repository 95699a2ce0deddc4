//! Parses JSON into the tree.

use std::path::Path;

use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, CommentCollectionStrategy, ParseOptions, ast, parse_to_ast};
use serde_json::Value;

use super::{NOT_UTF8, Node, Shape};
use crate::Error;

/// Parses JSON with comments and trailing commas. An empty file is an empty map.
pub(crate) fn parse(text: &str, file: &Path) -> Result<Node, Error> {
    let parsed = parse_to_ast(text, &CollectOptions::default(), &OPTIONS).map_err(|error| {
        let message = format!("invalid JSON: {}", error.kind());
        Error::at_line(file, error.line_display(), message)
    })?;
    let Some(root) = parsed.value else {
        return Ok(Node::empty_map());
    };

    let converter = Converter::new(text, file);
    let line = converter.line_at(root.start());
    converter.node(root, line, 0)
}

/// The index of the line on which the first comment starts, in a text that [`parse`] accepts.
pub(crate) fn first_comment(text: &str) -> Option<usize> {
    let collect = CollectOptions {
        comments: CommentCollectionStrategy::Separate,
        tokens: false,
    };
    let comments = parse_to_ast(text, &collect, &OPTIONS).ok()?.comments?;

    let runs = comments.values().filter_map(|run| run.first());
    let offset = runs.map(|comment| comment.start()).min()?;
    Some(text.get(..offset)?.matches('\n').count())
}

/// Turns the parser's tree, which has byte offsets, into ours, which has lines.
struct Converter<'a> {
    file: &'a Path,
    newline_offsets: Vec<usize>,
}

impl<'a> Converter<'a> {
    fn new(text: &str, file: &'a Path) -> Self {
        Self {
            file,
            newline_offsets: text.match_indices('\n').map(|(offset, _)| offset).collect(),
        }
    }

    /// Converts a value that is inside `depth` arrays and objects.
    fn node(&self, value: ast::Value<'_>, line: usize, depth: usize) -> Result<Node, Error> {
        let shape = match value {
            ast::Value::Array(_) | ast::Value::Object(_) if depth == MAX_DEPTH => {
                let message = format!("the nesting is deeper than the limit of {MAX_DEPTH} levels");
                return Err(Error::at_line(self.file, line, message));
            }
            ast::Value::Array(array) => self.list(array, depth)?,
            ast::Value::Object(object) => self.map(object, depth)?,
            ast::Value::StringLit(text) => {
                if text.value.contains(char::REPLACEMENT_CHARACTER) {
                    return Err(Error::at_line(self.file, line, NOT_UTF8));
                }
                Shape::Scalar(Value::String(text.value.into_owned()))
            }
            ast::Value::NumberLit(literal) => {
                let Ok(number) = literal.value.parse() else {
                    let message = "the number is out of range";
                    return Err(Error::at_line(self.file, line, message));
                };
                Shape::Scalar(Value::Number(number))
            }
            ast::Value::BooleanLit(boolean) => Shape::Scalar(Value::Bool(boolean.value)),
            ast::Value::NullKeyword(_) => Shape::Scalar(Value::Null),
        };
        Ok(Node { line, shape })
    }

    fn list(&self, array: ast::Array<'_>, depth: usize) -> Result<Shape, Error> {
        let mut items = Vec::new();
        for element in array.elements {
            let line = self.line_at(element.start());
            items.push(self.node(element, line, depth + 1)?);
        }
        Ok(Shape::List(items))
    }

    fn map(&self, object: ast::Object<'_>, depth: usize) -> Result<Shape, Error> {
        let mut entries = Vec::new();
        for property in object.properties {
            let line = self.line_at(property.range.start);
            let node = self.node(property.value, line, depth + 1)?;
            entries.push((property.name.into_string(), node));
        }
        Ok(Shape::Map(entries))
    }

    fn line_at(&self, offset: usize) -> usize {
        let newlines_before = self
            .newline_offsets
            .partition_point(|&newline| newline < offset);
        newlines_before + 1
    }
}

const MAX_DEPTH: usize = 64;

/// Comments and trailing commas are common in `devcontainer.json`. No other extension is allowed.
const OPTIONS: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: true,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};
