use serde_json::Value;

use super::Label;
use crate::tree::{Field, Node, Shape};
use crate::{Error, suggestion};

/// One `${lace.…}`.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Template {
    /// `${lace.mount(LABEL)}`: the whole mount string.
    Mount(Label),
    /// `${lace.mount(LABEL).source}`.
    Source(Label),
    /// `${lace.mount(LABEL).target}`.
    Target(Label),
    /// `${lace.port(FEATURE/OPTION)}`.
    Port(Label),
}

impl Template {
    /// Parses what stands between `${lace.` and `}`.
    fn parse(text: &str) -> Result<Self, String> {
        let (function, rest) = text.split_once('(').unwrap_or((text, ""));
        let (label, accessor) = rest.split_once(')').unwrap_or(("", "?"));
        let make = match (function, accessor) {
            ("mount", "") => Self::Mount,
            ("mount", ".source") => Self::Source,
            ("mount", ".target") => Self::Target,
            ("port", "") => Self::Port,
            _ => {
                let hint = if function == "mount" {
                    suggestion(accessor, [".source", ".target"])
                } else {
                    suggestion(function, ["mount", "port"])
                };
                return Err(format!(
                    "unknown template ${{lace.{}}}{hint}",
                    safefs::Printable::excerpt(text.as_bytes())
                ));
            }
        };
        Ok(make(label.parse()?))
    }
}

type Resolve<'a> = dyn FnMut(&Template) -> Result<Value, String> + 'a;

pub(super) fn expand(
    field: &Field<'_>,
    skip: Option<&Node>,
    resolve: &mut Resolve<'_>,
) -> Result<Value, Error> {
    match &field.node.shape {
        _ if skip.is_some_and(|skip| std::ptr::eq(skip, field.node)) => Ok(field.node.to_json()),
        Shape::Scalar(Value::String(text)) => {
            expand_text(text, resolve).map_err(|why| field.error(why))
        }
        Shape::Scalar(other) => Ok(other.clone()),
        Shape::List(_) => field
            .items()?
            .iter()
            .map(|item| expand(item, skip, resolve))
            .collect(),
        Shape::Map(_) => field
            .fields()?
            .iter()
            .map(|(key, item)| Ok((*key, expand(item, skip, resolve)?)))
            .collect(),
    }
}

fn expand_text(text: &str, resolve: &mut Resolve<'_>) -> Result<Value, String> {
    let (mut done, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once("${lace.") {
        let (inside, after) = after
            .split_once('}')
            .ok_or("a ${lace. template is never closed")?;
        let template = Template::parse(inside)?;
        let value = resolve(&template)?;
        if rest.len() == text.len() && before.is_empty() && after.is_empty() {
            return Ok(value);
        }
        let value = value
            .as_str()
            .map_or_else(|| value.to_string(), String::from);
        // The user's own mount string would read the rest of such a path as an option.
        let in_mount_string =
            text.contains("target=") || text.contains("dst=") || text.contains("destination=");
        if in_mount_string && !matches!(template, Template::Mount(_)) && value.contains([',', '"'])
        {
            return Err(
                "the path has a comma or a quote; use the whole ${lace.mount(LABEL)} here".into(),
            );
        }
        done.extend([before, &value]);
        rest = after;
    }
    Ok((done + rest).into())
}
