//! Expands the `${lace.…}` templates in the strings of a `devcontainer.json`.

use std::fmt;
use std::str::FromStr;

use serde_json::{Map, Value};

use super::Label;
use crate::tree::{Field, Shape};
use crate::{Error, ParseError, suggestion};

/// A placeholder that stands for a mount, a part of a mount, or a port.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Template {
    /// `${lace.mount(LABEL)}`: the whole mount string.
    Mount(Label),
    /// `${lace.mount(LABEL).source}`: the mount's path on the host.
    Source(Label),
    /// `${lace.mount(LABEL).target}`: the mount's path in the container.
    Target(Label),
    /// `${lace.port(FEATURE/OPTION)}`: the port that is assigned to a feature's option.
    Port(Label),
}

impl Template {
    /// The mount or port that it refers to.
    pub fn label(&self) -> &Label {
        match self {
            Self::Mount(label) | Self::Source(label) | Self::Target(label) | Self::Port(label) => {
                label
            }
        }
    }

    /// Parses the text between `${lace.` and `}`, which is `function(label)` and maybe an accessor.
    fn parse(text: &str) -> Result<Self, String> {
        let (function, rest) = text.split_once('(').unwrap_or((text, ""));
        let Some((label, accessor)) = rest.split_once(')') else {
            return Err(unknown_template(text, function, ""));
        };

        match (function, accessor) {
            ("mount", "") => Ok(Self::Mount(label.parse()?)),
            ("mount", ".source") => Ok(Self::Source(label.parse()?)),
            ("mount", ".target") => Ok(Self::Target(label.parse()?)),
            ("port", "") => Ok(Self::Port(label.parse()?)),
            _ => Err(unknown_template(text, function, accessor)),
        }
    }
}

impl FromStr for Template {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let inside = text
            .strip_prefix("${lace.")
            .and_then(|rest| rest.strip_suffix('}'));
        match inside {
            Some(inside) => Self::parse(inside).map_err(ParseError::new),
            None => Err(ParseError::new(
                "expected a template such as ${lace.mount(project/keys)}",
            )),
        }
    }
}

impl fmt::Display for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mount(label) => write!(f, "${{lace.mount({label})}}"),
            Self::Source(label) => write!(f, "${{lace.mount({label}).source}}"),
            Self::Target(label) => write!(f, "${{lace.mount({label}).target}}"),
            Self::Port(label) => write!(f, "${{lace.port({label})}}"),
        }
    }
}

fn unknown_template(text: &str, function: &str, accessor: &str) -> String {
    let hint = if function == "mount" {
        suggestion(accessor, [".source", ".target"])
    } else {
        suggestion(function, ["mount", "port"])
    };

    let excerpt = safefs::Printable::excerpt(text.as_bytes());
    format!("unknown template ${{lace.{excerpt}}}{hint}")
}

/// Copies a tree into JSON, and replaces the templates on the way.
pub(super) struct Expander<'a> {
    /// Returns the value of a template, or the reason that it has none.
    pub(super) resolve: &'a mut dyn FnMut(&Template) -> Result<Value, String>,
    /// A part of the tree that is copied as it is.
    pub(super) verbatim: Option<Field<'a>>,
}

impl Expander<'_> {
    pub(super) fn expand(&mut self, field: &Field<'_>) -> Result<Value, Error> {
        if let Some(verbatim) = &self.verbatim
            && verbatim.is_same_node(field)
        {
            return Ok(field.to_json());
        }

        match field.shape() {
            Shape::Scalar(Value::String(text)) => self
                .expand_string(text)
                .map_err(|reason| field.error(reason)),
            Shape::Scalar(other) => Ok(other.clone()),
            Shape::List(_) => {
                let items = field.items()?;
                items.iter().map(|item| self.expand(item)).collect()
            }
            Shape::Map(_) => {
                let mut map = Map::new();
                for (key, child) in field.fields()? {
                    map.insert(key.into(), self.expand(&child)?);
                }
                Ok(Value::Object(map))
            }
        }
    }

    fn expand_string(&mut self, text: &str) -> Result<Value, String> {
        let mut expanded = String::new();
        let mut rest = text;

        while let Some((before, opened)) = rest.split_once("${lace.") {
            let Some((inside, after)) = opened.split_once('}') else {
                return Err("a ${lace. template is never closed".into());
            };
            let template = Template::parse(inside)?;
            let value = (self.resolve)(&template)?;

            // A template that is the whole string keeps its type, so that a port is a number.
            let is_first = rest.len() == text.len();
            if is_first && before.is_empty() && after.is_empty() {
                return Ok(value);
            }

            let replacement = match value {
                Value::String(string) => string,
                other => other.to_string(),
            };
            reject_injected_option(text, &template, &replacement)?;

            expanded.push_str(before);
            expanded.push_str(&replacement);
            rest = after;
        }

        expanded.push_str(rest);
        Ok(Value::String(expanded))
    }
}

/// Keeps a path from adding an option to a mount string that the user wrote by hand.
///
/// In such a `text` the path is not quoted, so whatever follows a comma would be a new option.
fn reject_injected_option(
    text: &str,
    template: &Template,
    replacement: &str,
) -> Result<(), String> {
    let is_mount_string =
        text.contains("target=") || text.contains("dst=") || text.contains("destination=");
    let is_already_quoted = matches!(template, Template::Mount(_));

    if is_mount_string && !is_already_quoted && replacement.contains([',', '"']) {
        return Err(
            "the path has a comma or a quote; use the whole ${lace.mount(LABEL)} here".into(),
        );
    }
    Ok(())
}
