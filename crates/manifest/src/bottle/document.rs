//! Telling Markdown, YAML and JSON apart.

use std::collections::HashSet;
use std::ops::Range;
use std::path::Path;

use crate::Error;
use crate::tree::{self, Field, Node};

pub(super) struct Document {
    pub(super) text: String,
    pub(super) node: Node,
    /// The indices of the lines that are YAML. JSON has none.
    pub(super) yaml: Option<Range<usize>>,
}

impl Document {
    pub(super) fn parse(bytes: &[u8], file: &Path) -> Result<Self, Error> {
        let text = tree::decode(bytes, file)?;
        let extension = file.extension().unwrap_or_default().to_ascii_lowercase();
        let is_markdown = extension == "md" || extension == "markdown";
        let is_yaml = extension == "yml" || extension == "yaml";
        let lines: Vec<_> = text.lines().collect();
        let first = lines
            .iter()
            .position(|line| !line.trim().is_empty())
            .unwrap_or(0);
        let opening = lines.get(first).map_or("", |line| line.trim());

        let yaml = if opening == "---" {
            let depth = lines[first].find('-');
            match (first + 1..lines.len())
                .find(|&index| lines[index].trim() == "---" && lines[index].find('-') == depth)
            {
                Some(end)
                    if is_yaml
                        && lines[end + 1..]
                            .iter()
                            .any(|line| !safefs::is_blank_or_comment(line.as_bytes())) =>
                {
                    return Err(Error::new(
                        file,
                        end + 1,
                        "",
                        "a bottle is one YAML document, and a second starts here",
                    ));
                }
                Some(end) => Some(first + 1..end),
                None if is_markdown => {
                    return Err(Error::new(
                        file,
                        first + 1,
                        "",
                        "the frontmatter has no closing ---",
                    ));
                }
                None => Some(first + 1..lines.len()),
            }
        } else if is_markdown && !opening.starts_with('{') {
            // Read as empty, it would have `apply` remove every key.
            if let Some(index) = lines
                .iter()
                .position(|line| ["ssh:", "git:"].contains(&line.trim_end()))
            {
                return Err(Error::new(
                    file,
                    index + 1,
                    "",
                    "in Markdown, settings stand between two --- lines at the top",
                ));
            }
            Some(0..0)
        } else {
            Some(0..lines.len()).filter(|_| !opening.starts_with(['{', '/']))
        };
        let node = match &yaml {
            // Blank lines in front keep the numbering.
            Some(range) => tree::parse_yaml(
                &("\n".repeat(range.start) + &lines[range.clone()].join("\n") + "\n"),
                file,
            )?,
            None => tree::parse_json(&text, file)?,
        };
        if let Some(index) = lines.iter().position(|line| {
            line.contains("PRIVATE KEY-----") || line.contains("PuTTY-User-Key-File")
        }) {
            return Err(Error::new(
                file,
                index + 1,
                "",
                "a private key does not belong in a manifest; give its path as IdentityFile",
            ));
        }
        refuse_repeats(&node.root(file))?;
        Ok(Self { text, node, yaml })
    }
}

/// YAML's parser does this itself, but JSON's does not.
fn refuse_repeats(field: &Field<'_>) -> Result<(), Error> {
    let mut seen = HashSet::new();
    if let Some((_, again)) = field
        .fields()
        .unwrap_or_default()
        .into_iter()
        .find(|(key, _)| !seen.insert(*key))
    {
        return Err(again.error("this field appears twice"));
    }
    field.children().iter().try_for_each(refuse_repeats)
}
