//! Parses YAML into the tree.
//!
//! bot-bottle, the tool whose manifests we read, has a YAML reader of its own. It accepts some
//! unquoted values that standard YAML takes for syntax, such as `*.example.com`. Manifests that
//! were written for it must load here too.

use std::fmt;
use std::path::Path;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_saphyr::{Location, Spanned};

use super::{Node, Shape};
use crate::Error;

/// Parses YAML, or failing that, bot-bottle's looser dialect. An empty file is an empty map.
pub(crate) fn parse(text: &str, file: &Path) -> Result<Node, Error> {
    let error = match parse_standard(text) {
        Ok(node) => return Ok(node),
        Err(error) => error,
    };

    // If this fails too, the first error is reported, since it is about what the user wrote.
    if let Ok(node) = parse_standard(&quote_loose_values(text)) {
        return Ok(node);
    }

    let line = error.location().map_or(1, line_number);
    let message = format!("invalid YAML: {error}");
    Err(Error::at_line(file, line, message))
}

fn parse_standard(text: &str) -> Result<Node, serde_saphyr::Error> {
    // Only `true` and `false` are booleans, so `no` stays text. An error does not quote the file.
    let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
    match serde_saphyr::from_str_with_options(text, options)? {
        Some(shape) => Ok(Node { line: 1, shape }),
        None => Ok(Node::empty_map()),
    }
}

/// Quotes each value that only bot-bottle would read as text. The lines keep their numbers.
fn quote_loose_values(text: &str) -> String {
    let mut quoted = String::new();
    for line in text.lines() {
        let tail = value_and_comment(line);
        let key_or_dash = &line[..line.len() - tail.len()];
        let value = strip_comment(tail);

        if needs_quotes(value) {
            quoted.push_str(key_or_dash);
            // A JSON string is also a double-quoted YAML string.
            quoted.push_str(&Value::from(value).to_string());
        } else {
            quoted.push_str(line);
        }
        quoted.push('\n');
    }
    quoted
}

/// The end of `line` after its `key: `, `- ` or `- key: `. It is empty if there is none of those.
fn value_and_comment(line: &str) -> &str {
    let body = line.trim_start();
    let list_item = body.strip_prefix("- ").map(str::trim_start);

    match list_item.unwrap_or(body).split_once(": ") {
        Some((key, value)) if is_plain_key(key) => value.trim_start(),
        _ => list_item.unwrap_or(""),
    }
}

fn is_plain_key(key: &str) -> bool {
    key.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}

fn strip_comment(text: &str) -> &str {
    match text.split_once(" #") {
        Some((value, _comment)) => value.trim_end(),
        None => text.trim_end(),
    }
}

/// Whether `value` is text that starts with a character which is syntax in YAML.
fn needs_quotes(value: &str) -> bool {
    // bot-bottle writes a value that the user is asked for as `? PROMPT`. A known_hosts line can
    // start with `*`, `@` or `|1|`. YAML lets no unquoted value start with a backtick or `%`.
    const INDICATORS: [&str; 6] = ["? ", "*", "@", "`", "%", "|1|"];
    let starts_with_indicator = INDICATORS.iter().any(|start| value.starts_with(start));

    // The known_hosts line `[host]:22 ...` starts like the list `[a, b]`. But a list ends in `]`,
    // or in `,` if it goes on in the next line.
    let starts_with_host_and_port =
        value.starts_with('[') && value.contains("]:") && !value.ends_with([']', ',']);

    starts_with_indicator || starts_with_host_and_port
}

impl<'de> Deserialize<'de> for Shape {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ShapeVisitor)
    }
}

struct ShapeVisitor;

impl<'de> Visitor<'de> for ShapeVisitor {
    type Value = Shape;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number, a list or a map")
    }

    fn visit_bool<E>(self, value: bool) -> Result<Shape, E> {
        Ok(Shape::Scalar(value.into()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Shape, E> {
        Ok(Shape::Scalar(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Shape, E> {
        Ok(Shape::Scalar(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Shape, E> {
        Ok(Shape::Scalar(value.into()))
    }

    fn visit_str<E>(self, value: &str) -> Result<Shape, E> {
        Ok(Shape::Scalar(value.into()))
    }

    fn visit_unit<E>(self) -> Result<Shape, E> {
        Ok(Shape::Scalar(Value::Null))
    }

    fn visit_none<E>(self) -> Result<Shape, E> {
        Ok(Shape::Scalar(Value::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Shape, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = list.next_element::<Spanned<Shape>>()? {
            items.push(Node {
                line: line_number(item.referenced),
                shape: item.value,
            });
        }
        Ok(Shape::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Shape, A::Error> {
        let mut entries = Vec::new();
        while let Some(key) = map.next_key::<Spanned<String>>()? {
            let node = Node {
                line: line_number(key.referenced),
                shape: map.next_value()?,
            };
            entries.push((key.value, node));
        }
        Ok(Shape::Map(entries))
    }
}

/// The line of a location, counted from 1.
///
/// Callers pass a value's `referenced` location. For an alias, that is where the alias is used,
/// and not where its anchor is defined.
fn line_number(location: Location) -> usize {
    // The size limit on manifests keeps every line number within a `usize`.
    location.line().try_into().unwrap_or(1)
}
