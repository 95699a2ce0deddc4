use std::path::Path;

use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, ParseOptions, ast, parse_to_ast};
use serde_json::Value;

use super::{MAX_DEPTH, NOT_UTF8, Node, Shape};
use crate::Error;

/// Parses JSON with comments and trailing commas. An empty file is an empty map.
pub(crate) fn parse(text: &str, file: &Path) -> Result<Node, Error> {
    let options = ParseOptions {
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
    let parsed = parse_to_ast(text, &CollectOptions::default(), &options).map_err(|error| {
        Error::new(
            file,
            error.line_display(),
            "",
            format_args!("invalid JSON: {}", error.kind()),
        )
    })?;
    let source = Source {
        file,
        newlines: text.match_indices('\n').map(|(at, _)| at).collect(),
    };
    parsed.value.map_or(Ok(Node::empty()), |value| {
        source.convert(value.start(), value, 0)
    })
}

struct Source<'a> {
    file: &'a Path,
    newlines: Vec<usize>,
}

impl Source<'_> {
    fn convert(&self, offset: usize, value: ast::Value<'_>, depth: usize) -> Result<Node, Error> {
        let line = 1 + self.newlines.partition_point(|&at| at < offset);
        let fail = |why| Error::new(self.file, line, "", why);
        let shape = match value {
            ast::Value::Array(_) | ast::Value::Object(_) if depth == MAX_DEPTH => {
                return Err(fail("the nesting is deeper than the limit of 64 levels"));
            }
            ast::Value::StringLit(text) if text.value.contains(char::REPLACEMENT_CHARACTER) => {
                return Err(fail(NOT_UTF8));
            }
            ast::Value::StringLit(text) => Shape::Scalar(text.value.into_owned().into()),
            ast::Value::NumberLit(number) => Shape::Scalar(Value::Number(
                number
                    .value
                    .parse()
                    .map_err(|_| fail("the number is out of range"))?,
            )),
            ast::Value::BooleanLit(flag) => Shape::Scalar(flag.value.into()),
            ast::Value::NullKeyword(_) => Shape::Scalar(Value::Null),
            ast::Value::Array(array) => {
                let items = array
                    .elements
                    .into_iter()
                    .map(|item| self.convert(item.start(), item, depth + 1));
                Shape::List(items.collect::<Result<_, _>>()?)
            }
            ast::Value::Object(object) => {
                let field = |field: ast::ObjectProp<'_>| {
                    Ok((
                        field.name.into_string(),
                        self.convert(field.range.start, field.value, depth + 1)?,
                    ))
                };
                Shape::Map(
                    object
                        .properties
                        .into_iter()
                        .map(field)
                        .collect::<Result<_, Error>>()?,
                )
            }
        };
        Ok(Node { line, shape })
    }
}
