//! Writes a migrated bottle, with the new blocks in place of the old ones.

use std::ops::Range;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};
use serde_saphyr::DoubleQuoted;

use super::GIT_BLOCKS;
use crate::Error;
use crate::tree::Field;

/// Renders `bottle` as JSON, with `new_blocks` after the blocks that it keeps.
pub(super) fn json(bottle: &Field<'_>, new_blocks: Map<String, Value>) -> Result<String, Error> {
    let mut blocks = Map::new();
    for (key, field) in bottle.fields()? {
        if !is_replaced(key) {
            blocks.insert(key.into(), field.to_json());
        }
    }
    blocks.extend(new_blocks);

    Ok(format!("{:#}\n", Value::Object(blocks)))
}

/// Puts `new_blocks` where the first old block stands in `text`, and removes the other old blocks.
///
/// The text is edited line by line, so that comments and prose survive. `yaml_end` is the index of
/// the first line after the YAML.
pub(super) fn edit_yaml(
    text: &str,
    yaml_end: usize,
    bottle: &Field<'_>,
    new_blocks: &Map<String, Value>,
) -> Result<String, Error> {
    let old_blocks = lines_of_replaced_blocks(bottle, yaml_end)?;
    let new_yaml = to_yaml(new_blocks).map_err(|error| bottle.error(error))?;

    let mut edited = String::new();
    let mut is_inserted = false;
    for (index, line) in text.lines().enumerate() {
        let is_in_old_block = old_blocks.iter().any(|block| block.contains(&index));
        // Blank lines and unindented comments are kept, since they introduce the next block.
        let is_separator = line.is_empty() || line.starts_with('#');

        if !is_in_old_block || is_separator {
            edited.extend([line, "\n"]);
        } else if !is_inserted {
            edited.push_str(&new_yaml);
            is_inserted = true;
        }
    }
    Ok(edited)
}

/// The indices of the lines of each old block. A block runs up to the next top-level key.
fn lines_of_replaced_blocks(
    bottle: &Field<'_>,
    yaml_end: usize,
) -> Result<Vec<Range<usize>>, Error> {
    let blocks = bottle.fields()?;
    let mut ranges = Vec::new();

    for (position, (key, block)) in blocks.iter().enumerate() {
        let start = line_index(block);
        let end = match blocks.get(position + 1) {
            Some((_, next_block)) => line_index(next_block),
            None => yaml_end,
        };

        if start == end {
            let message = "put each top-level block on lines of its own, and run this again";
            return Err(bottle.error(message));
        }
        if is_replaced(key) {
            ranges.push(start..end);
        }
    }
    Ok(ranges)
}

fn line_index(field: &Field<'_>) -> usize {
    field.line_number().saturating_sub(1)
}

fn is_replaced(key: &str) -> bool {
    key == "ssh" || GIT_BLOCKS.contains(&key)
}

/// Serializes `blocks` in the subset of YAML that bot-bottle reads.
fn to_yaml(blocks: &Map<String, Value>) -> Result<String, serde_saphyr::ser::Error> {
    let options = serde_saphyr::ser_options! {
        // Indent a list under its key.
        compact_list_indent: false,
        // Leave keys such as `no` and `on` unquoted, without a `%YAML` line to announce it.
        yaml_12: true,
        no_lang_directive: true,
    };
    serde_saphyr::to_string_with_options(&QuotedMap(blocks), options)
}

/// Serializes a value with each string in double quotes, and so on one line.
struct Quoted<'a>(&'a Value);

impl Serialize for Quoted<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::String(text) => DoubleQuoted(text).serialize(serializer),
            Value::Array(items) => serializer.collect_seq(items.iter().map(Quoted)),
            Value::Object(map) => QuotedMap(map).serialize(serializer),
            scalar => scalar.serialize(serializer),
        }
    }
}

/// Serializes a map with [`Quoted`] values. A key is quoted only if YAML needs it to be.
struct QuotedMap<'a>(&'a Map<String, Value>);

impl Serialize for QuotedMap<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, Quoted(value))))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn yaml_has_indented_lists_and_double_quoted_strings() {
        let blocks = json!({
            "git": { "user": { "name": "Ann \"A\" O'Neil", "no": true }, "remotes": {} },
            "ssh": {
                "known_hosts": ["[host]:2222 ssh-ed25519 AAAA"],
                "config": [{ "Host": "a", "Port": 22 }, { "Host": "b", "Port": 2222 }],
            },
        });

        let expected = r#"git:
  user:
    name: "Ann \"A\" O'Neil"
    no: true
  remotes: {}
ssh:
  known_hosts:
    - "[host]:2222 ssh-ed25519 AAAA"
  config:
    - Host: "a"
      Port: 22
    - Host: "b"
      Port: 2222
"#;
        assert_eq!(to_yaml(blocks.as_object().unwrap()).unwrap(), expected);
    }
}
