//! Writes a migrated bottle, with the new blocks in place of the old ones.

use std::ops::Range;

use serde::{Serialize, Serializer};
use serde_json::Value;
use serde_saphyr::DoubleQuoted;

use super::GIT_BLOCKS;
use super::convert::Blocks;
use crate::Error;
use crate::tree::{Field, Node, Shape};

/// Renders `bottle` as JSON, with `new_blocks` after the blocks that it keeps.
pub(super) fn json(bottle: &Field<'_>, new_blocks: Blocks) -> Result<String, Error> {
    let mut blocks = Vec::new();
    for (key, field) in bottle.fields()? {
        if !is_replaced(key) {
            blocks.push((key, field.to_node()));
        }
    }
    blocks.extend(new_blocks);

    let text =
        serde_json::to_string_pretty(&Node::map(blocks)).map_err(|error| bottle.error(error))?;
    Ok(text + "\n")
}

/// Puts `new_blocks` where the first old block stands in `text`, and removes the other old blocks.
///
/// The text is edited line by line, so that comments and prose survive. `yaml_end` is the index of
/// the first line after the YAML.
pub(super) fn edit_yaml(
    text: &str,
    yaml_end: usize,
    bottle: &Field<'_>,
    new_blocks: Blocks,
) -> Result<String, Error> {
    let old_blocks = lines_of_replaced_blocks(bottle, yaml_end)?;
    let new_yaml = to_yaml(&Node::map(new_blocks)).map_err(|error| bottle.error(error))?;

    let mut edited = String::new();
    let mut is_inserted = false;
    for (index, line) in text.lines().enumerate() {
        if keeps_line(&old_blocks, index, line) {
            edited.extend([line, "\n"]);
        } else if !is_inserted {
            edited.push_str(&new_yaml);
            is_inserted = true;
        }
    }
    Ok(edited)
}

/// Whether [`edit_yaml`] copies the line at `index` to the new text.
pub(super) fn keeps_line(old_blocks: &[Range<usize>], index: usize, line: &str) -> bool {
    // Blank lines and unindented comments are kept, since they introduce the next block.
    let is_separator = line.is_empty() || line.starts_with('#');

    is_separator || !old_blocks.iter().any(|block| block.contains(&index))
}

/// The indices of the lines of each old block. A block runs up to the next top-level key.
pub(super) fn lines_of_replaced_blocks(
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
fn to_yaml(blocks: &Node) -> Result<String, serde_saphyr::ser::Error> {
    let options = serde_saphyr::ser_options! {
        // Indent a list under its key.
        compact_list_indent: false,
        // Leave keys such as `no` and `on` unquoted, without a `%YAML` line to announce it.
        yaml_12: true,
        no_lang_directive: true,
    };
    serde_saphyr::to_string_with_options(&Quoted(blocks), options)
}

/// Serializes a value with each string in double quotes, and so on one line.
///
/// A key is quoted only if YAML needs it to be.
struct Quoted<'a>(&'a Node);

impl Serialize for Quoted<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0.shape {
            Shape::Scalar(Value::String(text)) => DoubleQuoted(text).serialize(serializer),
            Shape::Scalar(other) => other.serialize(serializer),
            Shape::List(items) => serializer.collect_seq(items.iter().map(Quoted)),
            Shape::Map(entries) => {
                serializer.collect_map(entries.iter().map(|(key, node)| (key, Quoted(node))))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn yaml_has_indented_lists_and_double_quoted_strings() {
        let blocks = br#"{
            "git": { "user": { "name": "Ann \"A\" O'Neil", "no": true }, "remotes": {} },
            "ssh": {
                "known_hosts": ["[host]:2222 ssh-ed25519 AAAA"],
                "config": [{ "Host": "a", "Port": 22 }, { "Host": "b", "Port": 2222 }],
            },
        }"#;
        let blocks = Node::from_json_bytes(blocks, "b.json".as_ref()).unwrap();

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
        assert_eq!(to_yaml(&blocks).unwrap(), expected);
    }
}
