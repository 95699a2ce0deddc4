use std::fmt;
use std::path::Path;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_saphyr::Spanned;

use super::{Node, Shape};
use crate::Error;

/// Parses YAML, or else the looser text that bot-bottle takes for it.
pub(crate) fn parse(text: &str, file: &Path) -> Result<Node, Error> {
    let read = |text: &str| {
        let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
        serde_saphyr::from_str_with_options::<Option<Shape>>(text, options)
    };
    match read(text).or_else(|error| read(&quote_bare_text(text)).map_err(|_| error)) {
        Ok(shape) => Ok(shape.map_or(Node::empty(), |shape| Node { line: 1, shape })),
        Err(error) => {
            let line = error
                .location()
                .and_then(|at| at.line().try_into().ok())
                .unwrap_or(1);
            Err(Error::new(
                file,
                line,
                "",
                format_args!("invalid YAML: {error}"),
            ))
        }
    }
}

/// Quotes the values that bot-bottle reads as text but YAML does not, such as `? prompt` or `[host]:22 …`.
fn quote_bare_text(text: &str) -> String {
    let quote = |line: &str| {
        let body = line.trim_start();
        let item = body.strip_prefix("- ").map_or(body, str::trim_start);
        let is_key = |key: &str| {
            key.bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
        };
        let value = match item.split_once(": ") {
            Some((key, value)) if is_key(key) => value.trim_start(),
            _ if item.len() < body.len() => item,
            _ => "",
        };
        let bare = value.split(" #").next().unwrap_or(value).trim_end();
        let odd = ["? ", "*", "@", "`", "%", "|1|"]
            .iter()
            .any(|start| bare.starts_with(start))
            || (bare.starts_with('[') && bare.contains("]:") && !bare.ends_with([']', ',']));
        if odd {
            format!(
                "{}{}\n",
                &line[..line.len() - value.len()],
                Value::from(bare)
            )
        } else {
            format!("{line}\n")
        }
    };
    text.lines().map(quote).collect()
}

impl<'de> Deserialize<'de> for Shape {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Any)
    }
}

struct Any;

macro_rules! scalars {
    ($($method:ident: $type:ty),+) => {$(
        fn $method<E>(self, value: $type) -> Result<Shape, E> {
            Ok(Shape::Scalar(value.into()))
        }
    )+};
}

impl<'de> Visitor<'de> for Any {
    type Value = Shape;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number, a list or a map")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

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
                line: line(&item),
                shape: item.value,
            });
        }
        Ok(Shape::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Shape, A::Error> {
        let mut fields = Vec::new();
        while let Some(key) = map.next_key::<Spanned<String>>()? {
            let node = Node {
                line: line(&key),
                shape: map.next_value()?,
            };
            fields.push((key.value, node));
        }
        Ok(Shape::Map(fields))
    }
}

fn line<T>(spanned: &Spanned<T>) -> usize {
    spanned.referenced.line().try_into().unwrap_or(1)
}
